"""Turn documents into lines of text, with tabs between a table's cells. Nothing more."""
