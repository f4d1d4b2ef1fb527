// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Cells} from "./Cells.sol";

// Assembly and bit masks keep the cost of a cell low. Tests hold the results to the Python rule.
// slither-disable-start assembly,too-many-digits

/// @notice What the static key can allot in one slot. The assembly below knows the fields' order.
struct Offer {
    // Of the slot's reading, within a row.
    uint256 offset;
    int256 supplyWh;
    // What an allotted Wh costs beyond the grid's price. It is usually negative.
    int256 surcharge;
    int256 allottedWh;
}

/// @notice The loops of the rule that visit every member in every slot. They are most of what a
/// settlement costs, which is why most of them are in assembly.
/// @dev `readings` holds one row of `stride` bytes for each member, and `offset` is a place in
/// the first row.
library Pool {
    /// @notice How many slots' readings fit a word.
    uint256 internal constant GROUP = 5;

    uint256 private constant MAX_WH = 2 ** 23 - 1;
    /// @dev MAX_WH at the foot of each of five lanes of 48 bits.
    uint256 private constant LANES = 0x0000007fffff0000007fffff0000007fffff0000007fffff0000007fffff;

    /// @dev The bits of the allocations in two slots that have them.
    uint256 private constant ALLOCATIONS = 0xffffffffffff000000000000ffffffffffff;

    // Where an Offer has its fields.
    uint256 private constant SUPPLY = 32;
    uint256 private constant SURCHARGE = 64;
    uint256 private constant ALLOTTED = 96;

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
        if (totalWh == 0 || potNano == 0) return;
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

    /// @notice One member's import at a price for each slot, five slots at a time.
    /// @param row Where the member's readings begin.
    /// @param prices Filled up with zeros to a multiple of five, for what lies past the row's end.
    function importCost(bytes memory readings, uint256 row, int256[] memory prices)
        internal
        pure
        returns (int256 nano)
    {
        assembly ("memory-safe") {
            let place := add(add(readings, 32), row)
            let end := add(prices, shl(5, mload(prices)))
            for { let price := prices } lt(price, end) { price := add(price, 160) } {
                let word := mload(place)
                nano := add(nano, mul(and(shr(232, word), MAX_WH), mload(add(price, 32))))
                nano := add(nano, mul(and(shr(184, word), MAX_WH), mload(add(price, 64))))
                nano := add(nano, mul(and(shr(136, word), MAX_WH), mload(add(price, 96))))
                nano := add(nano, mul(and(shr(88, word), MAX_WH), mload(add(price, 128))))
                nano := add(nano, mul(and(shr(40, word), MAX_WH), mload(add(price, 160))))
                place := add(place, 30)
            }
        }
    }

    /// @notice The operator's key: one member's allocation at its prices, two slots at a time.
    /// @param prices For each slot, of a Wh to the member and from it. Filled up with zeros to a
    /// multiple of four.
    function allocationCost(bytes memory readings, uint256 row, int256[] memory prices)
        internal
        pure
        returns (int256 nano)
    {
        assembly ("memory-safe") {
            let place := add(add(readings, 32), row)
            let end := add(prices, shl(5, mload(prices)))
            for { let price := prices } lt(price, end) { price := add(price, 128) } {
                let word := and(shr(64, mload(place)), ALLOCATIONS)
                if word {
                    nano := add(nano, mul(shr(120, word), mload(add(price, 32))))
                    nano := add(nano, mul(and(shr(96, word), MAX_WH), mload(add(price, 64))))
                    nano := add(nano, mul(and(shr(24, word), MAX_WH), mload(add(price, 96))))
                    nano := add(nano, mul(and(word, MAX_WH), mload(add(price, 128))))
                }
                place := add(place, 24)
            }
        }
    }

    /// @notice The static key: allot one member `bp` basis points of each of the offers in
    /// [first, until), up to its import. Returns what that adds to the cost of its import.
    function allot(
        bytes memory readings,
        uint256 row,
        Offer[] memory offers,
        uint256 first,
        uint256 until,
        uint256 bp
    ) internal pure returns (int256 nano) {
        // A share is rounded down to whole Wh before it is priced.
        // slither-disable-start divide-before-multiply
        assembly ("memory-safe") {
            row := add(add(readings, 32), row)
            let end := add(offers, shl(5, until))
            for { let entry := add(offers, shl(5, first)) } lt(entry, end) {} {
                entry := add(entry, 32)
                let offer := mload(entry)
                let wh := and(shr(232, mload(add(row, mload(offer)))), MAX_WH)
                let share := div(mul(mload(add(offer, SUPPLY)), bp), 10000)
                // The lesser of the two, with no jump.
                wh := xor(wh, mul(xor(wh, share), lt(share, wh)))
                mstore(add(offer, ALLOTTED), add(mload(add(offer, ALLOTTED)), wh))
                nano := add(nano, mul(wh, mload(add(offer, SURCHARGE))))
            }
        }
        // slither-disable-end divide-before-multiply
    }

    /// @dev The EVM's division rounds toward zero. Adding this to a share of the pot first makes
    /// it round toward minus infinity.
    function floorBias(int256 potNano, int256 divisor) private pure returns (int256) {
        return potNano < 0 ? 1 - divisor : int256(0);
    }
}
// slither-disable-end assembly,too-many-digits
