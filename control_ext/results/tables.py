"""One table, shown as text in a terminal and as HTML in Jupyter."""

from html import escape

from ..core.reducer import Rows


class Tabulated:
    """A result that prints as a titled table of names and values."""

    def _table(self) -> tuple[str, Rows]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows = self._table()
        width = max(len(key) for key, _ in rows)
        return "\n".join([title, *(f"  {key:<{width}}  {value}" for key, value in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._table()
        left = 'style="text-align: left"'
        body = "".join(
            f"<tr><th {left}>{_html(key)}</th><td {left}>{_html(value)}</td></tr>"
            for key, value in rows
        )
        head = f'<tr><th colspan="2" {left}>{_html(title)}</th></tr>'
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def _html(text: str) -> str:
    # MathJax would read the text between two "$reduced" as a formula.
    return escape(text).replace("$", "<span>$</span>")
