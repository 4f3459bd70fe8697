from collections.abc import Iterator

class Changes:
    """The net effect of one batch. It stays valid while the engine moves on."""

    @property
    def cover_count(self) -> int: ...
    @property
    def assignment_count(self) -> int: ...
    @property
    def journal(self) -> list[bytes]:
        """Chunks for `Core.load`. Empty if none were asked for, or no stored state changed."""

    @property
    def journal_version(self) -> int:
        """The least state version that can read `journal`."""

    def covers(self) -> Iterator[tuple[str, str, int, int]]:
        """Graph, vertex, copies and delta. Increases come first.

        The delta is 0 if only the vertex's excess has changed.
        """

    def excesses(self) -> Iterator[tuple[str, str, int]]:
        """Graph, vertex and excess copies, for those in `covers` that have any."""

    def assignments(self) -> Iterator[tuple[str, str | tuple[str, ...], str | None]]:
        """Graph, edge (its id, else its sorted endpoints) and owner (None once it is gone)."""

    def places(
        self,
    ) -> Iterator[tuple[str, str | tuple[str, ...], str | None, int | None, int | None]]:
        """The same, followed by the copy's number and the demand under `placement = copy`."""
