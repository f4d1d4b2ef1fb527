// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

/// @notice A set of members in memory: member i is bit `i % 256` of word `i / 256`.
library Bits {
    function none(uint256 members) internal pure returns (uint256[] memory) {
        return new uint256[]((members + 255) / 256);
    }

    function add(uint256[] memory set, uint256 member) internal pure {
        set[member >> 8] |= uint256(1) << (member & 255);
    }

    function has(uint256[] calldata set, uint256 member) internal pure returns (bool) {
        return member >> 8 < set.length && (set[member >> 8] >> (member & 255)) & 1 == 1;
    }
}
