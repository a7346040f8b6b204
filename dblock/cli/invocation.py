"""The command line as it was typed, for a result to keep and for a usage error to quote."""

import shlex
from typing import Any

import typer
from typer.core import TyperGroup


class Redacting(TyperGroup):
    """The list of commands. A usage error quotes the word that is wrong, which may be a URL."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            from dblock.storage.urls import redact_text

            if hasattr(error, "format_message"):  # Typer does not export the class of these errors.
                vars(error)["message"] = redact_text(vars(error)["message"])
            raise


def command_line(context: typer.Context) -> str:
    """Quoted for a shell, and without the credentials in any URL."""
    from dblock.storage.urls import redact

    words = map(redact, context.meta["dblock.arguments"])
    return f"{context.command_path} {shlex.join(words)}"
