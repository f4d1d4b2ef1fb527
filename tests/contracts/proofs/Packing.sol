// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {Cells} from "../../../contracts/libraries/Cells.sol";
import {Pool} from "../../../contracts/libraries/Pool.sol";
import {Reserves} from "../../../contracts/libraries/Reserves.sol";
import {VM} from "./Vm.sol";

/// @notice The assembly that reads and writes packed cells does what plain Solidity would, for
/// every value. Each cell lies between arbitrary bytes, which must not matter.
contract Packing {
    function check_a_tariff_unpacks(bytes15 before, int40 buy, int40 sell, int40 fee, bytes32 later)
        external
        view
    {
        (int256 a, int256 b, int256 c) =
            this.tariffAt(abi.encodePacked(before, buy, sell, fee, later), 1);
        assert(a == buy && b == sell && c == fee);
    }

    function check_a_price_unpacks(bytes1 before, int40 price, bytes32 later) external view {
        assert(this.priceAt(abi.encodePacked(before, price, later), 1) == price);
    }

    function check_a_share_unpacks(bytes1 before, uint16[4] calldata fields, bytes32 later)
        external
        view
    {
        (uint256 member, uint256 first, uint256 stop, uint256 bp) = this.shareAt(
            abi.encodePacked(before, fields[0], fields[1], fields[2], fields[3], later), 1
        );
        assert(member == fields[0] && first == fields[1] && stop == fields[2] && bp == fields[3]);
    }

    function check_a_trade_unpacks(uint16[3] calldata places, uint24 wh, int40 price, bytes32 later)
        external
        view
    {
        (uint256 slot, uint256 seller, uint256 buyer, int256 foundWh, int256 foundPrice) = this.tradeAt(
            abi.encodePacked(later, places[0], places[1], places[2], wh, price, later), 32
        );
        assert(slot == places[0] && seller == places[1] && buyer == places[2]);
        assert(foundWh == int256(uint256(wh)) && foundPrice == price);
    }

    function check_an_order_unpacks(bytes1 before, int24 wh, int40 limit, bytes32 later)
        external
        view
    {
        bytes memory cells = abi.encodePacked(before, wh, limit, later);
        (int256 foundWh, int256 foundLimit) = Cells.orderAt(cells, 1);
        assert(foundWh == wh && foundLimit == limit && this.orderWhAt(cells, 1) == wh);
    }

    function check_a_reading_unpacks(bytes1 before, uint24 imported, uint24 exported, bytes32 later)
        external
        view
    {
        bytes memory cells = abi.encodePacked(before, imported, exported, later);
        assert(this.readingAt(cells, 1) == uint256(imported) * 2 ** 24 + exported);
        assert(Cells.energyAt(cells, 1) == int256(uint256(imported % 2 ** 23)));
        assert(Cells.energyAt(cells, 4) == int256(uint256(exported % 2 ** 23)));
    }

    function check_taking_from_an_order_changes_only_its_energy(
        bytes1 before,
        int24 wh,
        int24 taken,
        bytes32 later
    ) external pure {
        bytes memory cells = abi.encodePacked(before, wh, later);
        Cells.takeWh(cells, 1, taken);
        (int256 leftWh,) = Cells.orderAt(cells, 1);
        assert(leftWh == wh - taken && cells[0] == before);
        bytes32 kept;
        assembly {
            kept := mload(add(cells, 36))
        }
        assert(kept == later);
    }

    /// @dev One reading, a whole word of five, and a word and a part. With the capacity unknown too,
    /// the solver does not finish, so it is none, that of a house, or the largest.
    /// @custom:halmos --array-lengths row={6,30,42}
    function check_capacity_is_tested_in_every_lane(bytes calldata row, uint8 size) external pure {
        uint256 capacityWh = Cells.MAX_WH;
        if (size == 0) capacityWh = 0;
        if (size == 1) capacityWh = 12_500;
        uint256 above = 0;
        for (uint256 offset = 0; offset < row.length; offset += 3) {
            above |= isAbove(lane(row, offset), capacityWh);
        }
        assert(Cells.allWithin(row, capacityWh) == (above == 0));
    }

    /// @dev A row of an odd number of slots is left to the check of single cells.
    /// @custom:halmos --array-lengths row={12,24,48}
    function check_no_allocation_is_above_its_reading(bytes calldata row, bool isHouse)
        external
        pure
    {
        uint256 capacityWh = Cells.MAX_WH;
        if (isHouse) capacityWh = 12_500;
        uint256 above = row.length % 24;
        for (uint256 offset = 0; offset < row.length; offset += 12) {
            for (uint256 side = offset; side <= offset + 3; side += 3) {
                above |= isAbove(lane(row, side), capacityWh);
                above |= isAbove(lane(row, side + 6), lane(row, side));
            }
        }
        assert(Cells.allAllocatedWithin(row, capacityWh) == (above == 0));
    }

    function check_a_cell_is_within_another(uint24[2] calldata cell, uint24[2] calldata limit)
        external
        pure
    {
        uint256 above = isAbove(cell[0], limit[0] % 2 ** 23) | isAbove(cell[1], limit[1] % 2 ** 23);
        bool isWithin =
            Cells.isWithin(uint256(cell[0]) << 24 | cell[1], uint256(limit[0]) << 24 | limit[1]);
        assert(isWithin == (above == 0));
    }

    /// @dev Three members' readings for five slots.
    /// @custom:halmos --array-lengths readings=90
    function check_five_slots_are_added_up_at_once(bytes memory readings) external pure {
        (uint256 imports, uint256 exports) = Pool.totals(readings, 0, 30);
        for (uint256 slot = 0; slot < 5; ++slot) {
            (int256 demand, int256 supply) = (0, 0);
            for (uint256 offset = 6 * slot; offset < 90; offset += 30) {
                unchecked {
                    demand += Cells.energyAt(readings, offset);
                    supply += Cells.energyAt(readings, offset + 3);
                }
            }
            assert(Pool.lane(imports, slot) == demand);
            assert(Pool.lane(exports, slot) == supply);
        }
    }

    function check_a_reserve_keeps_its_hold_and_the_highest_bill(
        uint128 holdNano,
        int128 billNano,
        uint256 previous
    ) external pure {
        uint256 reserve = Reserves.withPeak(holdNano, billNano, previous);
        int256 peakNano = Reserves.peakNano(previous);
        assert(Reserves.holdNano(reserve) == int256(uint256(holdNano)));
        assert(Reserves.peakNano(reserve) == (billNano > peakNano ? billNano : peakNano));
    }

    // The readers take calldata, so they are reached through a call.

    function tariffAt(bytes calldata cells, uint256 slot)
        external
        pure
        returns (int256, int256, int256)
    {
        return Cells.tariffAt(cells, slot);
    }

    function priceAt(bytes calldata cells, uint256 offset) external pure returns (int256) {
        return Cells.priceAt(cells, offset);
    }

    function shareAt(bytes calldata cells, uint256 offset)
        external
        pure
        returns (uint256, uint256, uint256, uint256)
    {
        return Cells.shareAt(cells, offset);
    }

    function tradeAt(bytes calldata cells, uint256 offset)
        external
        pure
        returns (uint256, uint256, uint256, int256, int256)
    {
        return Cells.tradeAt(cells, offset);
    }

    function orderWhAt(bytes calldata cells, uint256 offset) external pure returns (int256) {
        return Cells.orderWhAt(cells, offset);
    }

    function readingAt(bytes calldata cells, uint256 offset) external pure returns (uint256) {
        return Cells.readingAt(cells, offset);
    }

    function lane(bytes calldata row, uint256 offset) private pure returns (uint256) {
        return uint24(bytes3(row[offset:offset + 3]));
    }

    /// @dev 1 or 0, with no branch, since each would double the paths to prove.
    function isAbove(uint256 wh, uint256 mostWh) private pure returns (uint256) {
        unchecked {
            return (mostWh - wh) >> 255;
        }
    }
}
