import pytest

from dblock.storage.urls import redact, redact_text


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://me@lab.org:SECRET@host/e.csv", "https://host/e.csv"),
        ("https://me:pa@SECRET@host:8080/e.csv", "https://host:8080/e.csv"),
        ("https://me:SEC#RET@host/e.csv", "https://host/e.csv"),
        ("https://SECRET@[::1]:80/e.csv", "https://[::1]:80/e.csv"),
        ("https://host/e.csv?SECRET", "https://host/e.csv"),
        ("https://host/e.csv#SECRET", "https://host/e.csv"),
        ("https://host/e.csv;jsessionid=SECRET", "https://host/e.csv"),
        ("https://host/e.csv?sig=a/SECRET&by=me@lab.org", "https://host/e.csv"),
        ("zip://a@b.csv::https://me:SECRET@host/e.zip?SECRET", "zip://a@b.csv::https://host/e.zip"),
        ("--nodes=sftp://me:SECRET@host/n.csv", "--nodes=sftp://host/n.csv"),
        ("s3://key:se/cret@bucket/g.zarr", "s3://bucket/g.zarr"),
        ("s3://bucket/run@2/g;1.zarr", "s3://bucket/run@2/g;1.zarr"),
        ("parts/e?.csv", "parts/e?.csv"),
    ],
)
def test_only_scheme_host_and_path_are_kept(url, shown):
    assert redact(url) == shown
    if "::" not in url:
        for text in "Cannot read {}.", "url='{}', status=403":
            assert redact_text(text.format(url)) == text.format(shown)
