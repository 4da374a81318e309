"""Where problems come from: the bundled files, users' files and CUTEst."""
