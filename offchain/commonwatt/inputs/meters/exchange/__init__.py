"""The formats that grid operators exchange. Each is read straight into channels."""
