"""Each criterion of the verification, and the statics and load effects that they rest on."""
