// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Cells} from "./Cells.sol";

// Assembly and bit masks keep the cost of a cell low. Tests hold the results to the Python rule.
// slither-disable-start assembly,too-many-digits

/// @notice One slot of the pool: its prices, and its energy in Wh.
/// @dev Pool.sol's assembly knows the order of the first five fields.
struct Slot {
    // The grid's two prices are zero where retailers bill its energy.
    int256 fromGrid;
    // The price of shared energy with the fee, and without.
    int256 buyersPay;
    int256 sellersGet;
    // The supply that may be shared: none in a closed slot.
    int256 offered;
    int256 matched;
    int256 toGrid;
    int256 demand;
    int256 supply;
    bool isOpen;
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

    // Where a Slot has its fields.
    uint256 private constant BUYERS_PAY = 32;
    uint256 private constant SELLERS_GET = 64;
    uint256 private constant OFFERED = 96;
    uint256 private constant MATCHED = 128;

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

    /// @notice The static key, for one member in the slots [first, until): allots it `bp` basis
    /// points of what is offered, up to its import, and adds that to each slot's match.
    /// @param row Where the member's readings begin.
    /// @return nano What it pays for its import, allotted or not.
    function allot(
        bytes memory readings,
        uint256 row,
        Slot[] memory slots,
        uint256 first,
        uint256 until,
        uint256 bp
    ) internal pure returns (int256 nano) {
        assembly ("memory-safe") {
            let place := add(add(readings, 32), add(row, mul(first, 6)))
            let end := add(slots, shl(5, until))
            for { let entry := add(slots, shl(5, first)) } lt(entry, end) {
                place := add(place, 6)
            } {
                entry := add(entry, 32)
                let slot := mload(entry)
                let wh := and(shr(232, mload(place)), MAX_WH)
                let offered := mload(add(slot, OFFERED))
                if offered {
                    let allotted := div(mul(offered, bp), 10000)
                    if lt(wh, allotted) { allotted := wh }
                    mstore(add(slot, MATCHED), add(mload(add(slot, MATCHED)), allotted))
                    nano := add(nano, mul(allotted, mload(add(slot, BUYERS_PAY))))
                    wh := sub(wh, allotted)
                }
                nano := add(nano, mul(wh, mload(slot)))
            }
        }
    }

    /// @notice The operator's key, for one member: what it pays for the energy allocated to it,
    /// less what it gets for that allocated from it.
    function chargeAllocation(bytes memory readings, uint256 row, Slot[] memory slots)
        internal
        pure
        returns (int256 nano)
    {
        assembly ("memory-safe") {
            let place := add(add(readings, 38), row)
            let end := add(slots, shl(5, mload(slots)))
            for { let entry := slots } lt(entry, end) { place := add(place, 12) } {
                entry := add(entry, 32)
                let cell := shr(208, mload(place))
                if cell {
                    let slot := mload(entry)
                    nano := add(nano, mul(shr(24, cell), mload(add(slot, BUYERS_PAY))))
                    nano := sub(nano, mul(and(cell, MAX_WH), mload(add(slot, SELLERS_GET))))
                }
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
