"""The plots. `kinds` chooses one, `figures` holds their style, and the rest draw one each."""
