// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

/// @notice The calls that halmos answers itself.
interface Vm {
    function assume(bool condition) external pure;
    function warp(uint256 timestamp) external;
}

Vm constant VM = Vm(address(uint160(uint256(keccak256("hevm cheat code")))));
