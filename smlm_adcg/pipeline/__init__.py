"""From a movie to a table: what to run (`settings`), where (`workers`), and what is kept (`storage`)."""

__all__: list[str] = []
