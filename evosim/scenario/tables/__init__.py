"""Tables as people save them: from bytes to rows, to a header and its data, to labelled numbers."""
