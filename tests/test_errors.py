import pytest

from dblock.errors import DblockWarning, InputError


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("Say --weight none, or --weight 3.", 'Say weight="none", or weight=3.'),
        ("Use --undirected, or --id-column.", "Use directed=False, or id_column=."),
        ("Say --decimal . or --decimal ,.", 'Say decimal="." or decimal=",".'),
        ("Raise it: --memory 1.5GB.", 'Raise it: dblock.settings(memory="1.5GB").'),
        ("--nodes FILE adds them.", "nodes= adds them."),
        ("Use --method disim (DiSim).", "Use DiSim."),
        (
            "K (-k, n_clusters) is 0; raise -k (n_clusters).",
            "K (n_clusters) is 0; raise n_clusters.",
        ),
        (
            "a--key.csv, --x.csv, line 1 ('a --weight b')",
            "a--key.csv, --x.csv, line 1 ('a --weight b')",
        ),
    ],
)
def test_python_is_told_keywords(written, printed):
    assert str(InputError(written)) == str(DblockWarning(written)) == printed


def test_the_command_is_told_flags(command, tmp_path):
    (tmp_path / "a.csv").write_text("source,target,flux\na,b,2\n")
    assert "--weight none" in command("info", "a.csv").stderr
    assert "--key does not apply" in command("info", "a.csv", "--key", "x").stderr
