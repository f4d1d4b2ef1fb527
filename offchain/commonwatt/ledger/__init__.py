"""The chain: the only importer of web3. Ships the compiled contracts."""
