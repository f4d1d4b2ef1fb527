// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Cells} from "./Cells.sol";

// Assembly and bit masks keep the cost of a cell low. Tests hold the results to the Python rule.
// slither-disable-start assembly,too-many-digits

/// @notice The loops of the rule that visit every member in every slot. They are most of what a
/// settlement costs, which is why two of them are in assembly.
/// @dev `readings` holds one row of `stride` bytes for each member, and `offset` is a place in
/// the first row.
library Pool {
    /// @notice How many slots' readings fit a word.
    uint256 internal constant GROUP = 5;

    uint256 private constant MAX_WH = 2 ** 23 - 1;
    /// @dev MAX_WH at the foot of each of five lanes of 48 bits.
    uint256 private constant LANES = 0x0000007fffff0000007fffff0000007fffff0000007fffff0000007fffff;

    /// @notice All import and all export in five slots at once, each slot in a lane of 48 bits.
    /// @dev Lanes past the end of a row hold the next row's readings, and are not to be read.
    function totals(bytes memory readings, uint256 offset, uint256 stride)
        internal
        pure
        returns (uint256 imports, uint256 exports)
    {
        assembly ("memory-safe") {
            let end := add(add(readings, 32), mload(readings))
            for { let place := add(add(readings, 32), offset) } lt(place, end) {
                place := add(place, stride)
            } {
                let word := mload(place)
                imports := add(imports, and(shr(40, word), LANES))
                exports := add(exports, and(shr(16, word), LANES))
            }
        }
    }

    /// @notice One slot's Wh in a result of `totals`.
    function lane(uint256 sums, uint256 slotInGroup) internal pure returns (int256) {
        unchecked {
            // The cast picks the lane's 48 bits.
            // forge-lint: disable-next-line(unsafe-typecast)
            return int256(uint256(uint48(sums >> (48 * (GROUP - 1 - slotInGroup)))));
        }
    }

    /// @notice Add `floor(potNano * wh / totalWh)` to each bill, where `wh` is at `offset`.
    function split(
        bytes memory readings,
        uint256 offset,
        uint256 stride,
        int256 potNano,
        int256 totalWh,
        int256[] memory billNano
    ) internal pure {
        if (totalWh == 0) return;
        int256 bias = floorBias(potNano, totalWh);
        assembly ("memory-safe") {
            let place := add(add(readings, 32), offset)
            let end := add(billNano, shl(5, mload(billNano)))
            for { let bill := billNano } lt(bill, end) { place := add(place, stride) } {
                bill := add(bill, 32)
                let wh := and(shr(232, mload(place)), MAX_WH)
                mstore(bill, add(mload(bill), sdiv(add(mul(potNano, wh), bias), totalWh)))
            }
        }
    }

    /// @notice The same, with each member weighed by its Wh to the power of `exponent`.
    function splitByPower(
        bytes memory readings,
        uint256 offset,
        uint256 stride,
        int256 potNano,
        uint256 exponent,
        int256[] memory billNano
    ) internal pure {
        unchecked {
            int256 weights = 0;
            for (uint256 place = offset; place < readings.length; place += stride) {
                weights += Cells.energyAt(readings, place) ** exponent;
            }
            if (weights == 0) return;
            int256 bias = floorBias(potNano, weights);
            for (uint256 member = 0; member < billNano.length; ++member) {
                int256 weight = Cells.energyAt(readings, offset + member * stride) ** exponent;
                billNano[member] += (potNano * weight + bias) / weights;
            }
        }
    }

    /// @dev The EVM's division rounds toward zero. Adding this to a share of the pot first makes
    /// it round toward minus infinity.
    function floorBias(int256 potNano, int256 divisor) private pure returns (int256) {
        return potNano < 0 ? 1 - divisor : int256(0);
    }
}
// slither-disable-end assembly,too-many-digits
