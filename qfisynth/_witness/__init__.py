"""Two circuits whose counts show that a design beats a family. `Design.witness` starts here."""
