"""Auctions cleared by other processes, on a CPU or an FPGA."""
