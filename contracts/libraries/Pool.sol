// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Cells} from "./Cells.sol";

/// @notice The two loops of the rule that visit every member in every slot. They are most of what
/// a settlement costs, which is why they are in assembly.
library Pool {
    /// @notice One slot of every member's row: at `offset`, and then every `stride` bytes.
    struct Column {
        bytes readings;
        uint256 offset;
        uint256 stride;
    }

    /// @notice A pot, written as `whole * weights + rest` with `0 <= rest < weights`.
    /// @dev Then `floor(pot * weight / weights) = whole * weight + rest * weight / weights`, which
    /// rounds toward minus infinity for a pot of either sign, with an unsigned division.
    struct Pot {
        int256 whole;
        int256 rest;
        int256 weights;
    }

    uint256 private constant MAX_WH = 2 ** 23 - 1;

    function pot(int256 amountNano, int256 weights) internal pure returns (Pot memory) {
        if (weights == 0) return Pot({whole: 0, rest: 0, weights: 0});
        int256 rest = amountNano % weights;
        if (rest < 0) rest += weights;
        return Pot({whole: (amountNano - rest) / weights, rest: rest, weights: weights});
    }

    /// @notice All import and all export that is left in a slot.
    function totals(Column memory column) internal pure returns (int256 importWh, int256 exportWh) {
        (uint256 place, uint256 end) = span(column);
        uint256 stride = column.stride;
        assembly ("memory-safe") {
            for {} lt(place, end) { place := add(place, stride) } {
                let cell := shr(208, mload(place))
                importWh := add(importWh, and(shr(24, cell), MAX_WH))
                exportWh := add(exportWh, and(cell, MAX_WH))
            }
        }
    }

    /// @notice The sum of each member's import to the power of `exponent`.
    function importWeights(Column memory column, uint256 exponent)
        internal
        pure
        returns (int256 sum)
    {
        for (uint256 place = column.offset; place < column.readings.length; place += column.stride) {
            sum += Cells.energyAt(column.readings, place) ** exponent;
        }
    }

    /// @notice Add to each bill its share of `buyers` by import to the power of `exponent`, and
    /// its share of `sellers` by export. `billNano` has one entry for each row.
    function split(
        Column memory column,
        Pot memory buyers,
        Pot memory sellers,
        uint256 exponent,
        int256[] memory billNano
    ) internal pure {
        (uint256 place, uint256 end) = span(column);
        uint256 stride = column.stride;
        assembly ("memory-safe") {
            function share(from, weight) -> nano {
                nano := add(
                    mul(mload(from), weight),
                    div(mul(mload(add(from, 32)), weight), mload(add(from, 64)))
                )
            }
            for { let bill := add(billNano, 32) } lt(place, end) {
                place := add(place, stride)
                bill := add(bill, 32)
            } {
                let cell := shr(208, mload(place))
                let weight := and(shr(24, cell), MAX_WH)
                if gt(exponent, 1) { weight := exp(weight, exponent) }
                let nano := share(buyers, weight)
                if and(cell, MAX_WH) {
                    nano := add(nano, share(sellers, and(cell, MAX_WH)))
                }
                mstore(bill, add(mload(bill), nano))
            }
        }
    }

    function span(Column memory column) private pure returns (uint256 place, uint256 end) {
        bytes memory readings = column.readings;
        uint256 offset = column.offset;
        assembly ("memory-safe") {
            place := add(add(readings, 32), offset)
            end := add(add(readings, 32), mload(readings))
        }
    }
}
