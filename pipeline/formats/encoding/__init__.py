"""Bytes and text: gzip, encodings, XML, limits, and writes that replace a file whole."""
