"""The trigger record, and the writers of trigger files. `chirpforge.runtime` makes the records."""
