"""Records of topics, and of files that were dumped from them: their envelopes, changes and schemas."""
