// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

// OpenZeppelin chooses between two values with a multiplication, to save a branch, and that stalls
// the solver. So foundry.toml gives the proofs these in its place. SameMath.sol proves them equal.

library Math {
    function min(uint256 a, uint256 b) internal pure returns (uint256) {
        return a < b ? a : b;
    }

    function max(uint256 a, uint256 b) internal pure returns (uint256) {
        return a > b ? a : b;
    }

    function saturatingSub(uint256 a, uint256 b) internal pure returns (uint256) {
        return a > b ? a - b : 0;
    }

    /// @dev Only so that Calendar compiles. No proof reaches it.
    function ceilDiv(uint256, uint256) internal pure returns (uint256) {
        assert(false);
        return 0;
    }
}

library SignedMath {
    function min(int256 a, int256 b) internal pure returns (int256) {
        return a < b ? a : b;
    }

    function max(int256 a, int256 b) internal pure returns (int256) {
        return a > b ? a : b;
    }
}
