def paper() -> None:
    pass
