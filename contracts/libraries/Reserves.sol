// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";

/// @notice With a token: what a member may not withdraw on account of one period, in one word.
///
/// - The peak is the most that any version of its bill has been, and never a credit. So neither a
///   false export in another period nor a revision downwards frees a deposit before bills are final.
/// - The hold is the most that its missing readings could have cost. It ends when they are posted,
///   or when the treasurer excuses them.
library Reserves {
    using SafeCast for int256;
    using SafeCast for uint256;

    /// @notice A reserve that has only its hold, with a peak for this bill and the versions before.
    function withPeak(uint256 holdOnly, int256 billNano, uint256 previous)
        internal
        pure
        returns (uint256)
    {
        uint256 peak = billNano > peakNano(previous) ? billNano.toUint256() : previous >> 128;
        return uint256(peak.toUint128()) << 128 | holdOnly;
    }

    function peakNano(uint256 reserve) internal pure returns (int256) {
        return (reserve >> 128).toInt256();
    }

    function holdNano(uint256 reserve) internal pure returns (int256) {
        return (reserve & type(uint128).max).toInt256();
    }

    function totalNano(uint256 reserve) internal pure returns (int256) {
        return peakNano(reserve) + holdNano(reserve);
    }
}
