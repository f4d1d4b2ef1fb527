// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {SharingKey} from "../Types.sol";

// Assembly and bit masks keep the cost of a cell low. Tests hold the results to the Python rule.
// slither-disable-start assembly,too-many-digits

/// @notice The packed, big-endian layouts of what there is one of for every slot or trade.
///
///   tariff   15 bytes   import price int40, export price int40, fee int40
///   price     5 bytes   int40
///   share     8 bytes   member uint16, first slot uint16, stop slot uint16, basis points uint16
///   order     8 bytes   Wh int24 (positive buys, negative sells), limit int40
///   trade    14 bytes   slot uint16, seller uint16, buyer uint16, Wh uint24, price int40
///   reading   6 bytes   missing 1 bit, import Wh 23 bits, export Wh uint24
///
/// Under the operator's key each reading is followed by its allocation, in the same layout: the Wh
/// allocated to the member, and from it.
///
/// @dev Nothing here checks an offset: the callers check each length once, ahead of their loops.
library Cells {
    uint256 internal constant TARIFF = 15;
    uint256 internal constant PRICE = 5;
    uint256 internal constant SHARE = 8;
    uint256 internal constant ORDER = 8;
    uint256 internal constant TRADE = 14;
    uint256 internal constant READING = 6;

    uint256 internal constant MAX_WH = 2 ** 23 - 1;
    /// @dev A missing reading has its flag and no energy, so the rule passes over it.
    uint256 internal constant MISSING = 2 ** 47;

    /// @dev A 1 in each of the ten 24-bit lanes of five readings.
    uint256 private constant LANES = 0x000001000001000001000001000001000001000001000001000001000001;

    /// @dev The bits of two cells with one between them.
    uint256 private constant CELLS = 0xffffffffffff000000000000ffffffffffff;

    /// @notice What one slot takes in a row of readings.
    function readingBytes(SharingKey key) internal pure returns (uint256) {
        return key == SharingKey.Operator ? 2 * READING : READING;
    }

    function tariffAt(bytes calldata tariff, uint256 slot)
        internal
        pure
        returns (int256 importPrice, int256 exportPrice, int256 fee)
    {
        assembly ("memory-safe") {
            let word := calldataload(add(tariff.offset, mul(slot, TARIFF)))
            importPrice := sar(216, word)
            exportPrice := sar(216, shl(40, word))
            fee := sar(216, shl(80, word))
        }
    }

    function priceAt(bytes calldata cells, uint256 offset) internal pure returns (int256 price) {
        assembly ("memory-safe") {
            price := sar(216, calldataload(add(cells.offset, offset)))
        }
    }

    function shareAt(bytes calldata shares, uint256 offset)
        internal
        pure
        returns (uint256 member, uint256 first, uint256 stop, uint256 bp)
    {
        uint256 word;
        assembly ("memory-safe") {
            word := calldataload(add(shares.offset, offset))
        }
        return (word >> 240, word >> 224 & 0xffff, word >> 208 & 0xffff, word >> 192 & 0xffff);
    }

    function tradeAt(bytes calldata trades, uint256 offset)
        internal
        pure
        returns (uint256 slot, uint256 seller, uint256 buyer, int256 wh, int256 price)
    {
        assembly ("memory-safe") {
            let word := calldataload(add(trades.offset, offset))
            slot := shr(240, word)
            seller := and(shr(224, word), 0xffff)
            buyer := and(shr(208, word), 0xffff)
            wh := and(shr(184, word), 0xffffff)
            price := sar(216, shl(72, word))
        }
    }

    function orderWhAt(bytes calldata orders, uint256 offset) internal pure returns (int256 wh) {
        assembly ("memory-safe") {
            wh := sar(232, calldataload(add(orders.offset, offset)))
        }
    }

    function orderAt(bytes memory orders, uint256 offset)
        internal
        pure
        returns (int256 wh, int256 limit)
    {
        assembly ("memory-safe") {
            let word := mload(add(add(orders, 32), offset))
            wh := sar(232, word)
            limit := sar(216, shl(24, word))
        }
    }

    function readingAt(bytes calldata readings, uint256 offset)
        internal
        pure
        returns (uint256 cell)
    {
        assembly ("memory-safe") {
            cell := shr(208, calldataload(add(readings.offset, offset)))
        }
    }

    /// @notice The import (at a reading's offset) or the export (3 bytes on) that is left.
    function energyAt(bytes memory readings, uint256 offset) internal pure returns (int256 wh) {
        assembly ("memory-safe") {
            wh := and(shr(232, mload(add(add(readings, 32), offset))), MAX_WH)
        }
    }

    /// @notice Subtract from the 24-bit energy at an offset. The bytes after it keep their value.
    function takeWh(bytes memory cells, uint256 offset, int256 wh) internal pure {
        assembly ("memory-safe") {
            let place := add(add(cells, 32), offset)
            mstore(place, sub(mload(place), shl(232, wh)))
        }
    }

    /// @notice Whether no reading is missing or above a capacity, tested five readings at a time.
    /// @dev A lane is above the capacity exactly if its top bit is set, or adding
    /// `MAX_WH - capacityWh` sets it. Only a lane that already fails can carry into the next.
    function allWithin(bytes calldata readings, uint256 capacityWh) internal pure returns (bool) {
        uint256 headroom = (MAX_WH - capacityWh) * LANES;
        uint256 seen = 0;
        assembly ("memory-safe") {
            let place := readings.offset
            let end := add(place, readings.length)
            for {} lt(add(place, 30), end) { place := add(place, 30) } {
                let lanes := shr(16, calldataload(place))
                seen := or(seen, or(lanes, add(lanes, headroom)))
            }
            let lanes := shr(sub(256, shl(3, sub(end, place))), calldataload(place))
            seen := or(seen, or(lanes, add(lanes, headroom)))
        }
        return seen & (LANES << 23) == 0;
    }

    /// @notice The same for readings with allocations, and that no allocation is above its reading.
    /// It tests two slots at a time, and answers no for an odd number of them.
    /// @dev Taking too much from a lane sets its top bit too.
    function allAllocatedWithin(bytes calldata row, uint256 capacityWh)
        internal
        pure
        returns (bool)
    {
        if (row.length % (4 * READING) != 0) return false;
        uint256 headroom = (MAX_WH - capacityWh) * (LANES & CELLS);
        uint256 seen = 0;
        assembly ("memory-safe") {
            let end := add(row.offset, row.length)
            for { let place := row.offset } lt(place, end) { place := add(place, 24) } {
                let word := shr(64, calldataload(place))
                let readings := and(shr(48, word), CELLS)
                seen := or(seen, or(word, add(readings, headroom)))
                seen := or(seen, sub(readings, and(word, CELLS)))
            }
        }
        return seen & (LANES << 23) == 0;
    }

    /// @notice Whether neither energy of a cell is above that of another. A missing reading has none.
    function isWithin(uint256 cell, uint256 limit) internal pure returns (bool) {
        return cell >> 24 <= (limit >> 24 & MAX_WH) && (cell & 0xffffff) <= (limit & MAX_WH);
    }
}
// slither-disable-end assembly,too-many-digits
