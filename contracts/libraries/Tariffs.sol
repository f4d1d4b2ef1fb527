// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {SharingKey, Terms} from "../Types.sol";
import {Cells} from "./Cells.sol";

/// @notice A period's tariff. It has up to three sections, of the cells that Cells.sol lays out:
///
/// 1. A tariff cell for each slot.
/// 2. A shared price for each slot, which is `NOT_FIXED` where the rule sets it.
/// 3. Static shares, each for one member and a run of slots, sorted by member and slot.
///
/// A tariff with no fixed price and no share ends after the first, so that it has one encoding.
library Tariffs {
    int256 internal constant NOT_FIXED = type(int40).min;
    /// @notice A hundred percent, in the basis points of a share.
    uint256 internal constant WHOLE_BP = 10_000;

    error BadTariff(uint32 period, uint256 slot);
    error BadShares(uint32 period);
    error BadSections(uint32 period);

    /// @notice Reverts unless the tariff is well formed, and within the terms' bounds.
    function check(Terms memory terms, uint32 period, bytes calldata tariff, uint256 members)
        internal
        pure
    {
        uint256 slots = terms.periodSlots;
        bool extended = tariff.length != Cells.TARIFF * slots;
        require(
            !extended || (tariff.length >= sharesOffset(slots) && isPlainPool(terms)),
            BadSections(period)
        );
        bool anyFixed = false;
        for (uint256 slot = 0; slot < slots; ++slot) {
            (int256 importPrice, int256 exportPrice, int256 fee) = Cells.tariffAt(tariff, slot);
            require(
                isPrice(terms, importPrice) && isPrice(terms, exportPrice) && fee >= terms.minFee
                    && fee <= terms.maxFee,
                BadTariff(period, slot)
            );
            int256 shared = extended ? sharedPrice(tariff, slots, slot) : NOT_FIXED;
            if (shared != NOT_FIXED) {
                require(isPrice(terms, shared), BadTariff(period, slot));
                anyFixed = true;
            }
        }
        bytes calldata stated = shares(tariff, slots);
        if (stated.length > 0) require(areSound(terms, stated, members), BadShares(period));
        else require(anyFixed == extended, BadSections(period));
    }

    /// @notice Whether the terms allow a fixed price, and keys other than the dynamic one.
    function isPlainPool(Terms memory terms) internal pure returns (bool) {
        return terms.maxTradesPerPart == 0 && terms.tieLine == 0 && terms.exponent == 1;
    }

    /// @param slots How many a period has.
    function sharedPrice(bytes calldata tariff, uint256 slots, uint256 slot)
        internal
        pure
        returns (int256)
    {
        unchecked {
            uint256 first = Cells.TARIFF * slots;
            if (tariff.length == first) return NOT_FIXED;
            return Cells.priceAt(tariff, first + Cells.PRICE * slot);
        }
    }

    function shares(bytes calldata tariff, uint256 slots) internal pure returns (bytes calldata) {
        return tariff.length > sharesOffset(slots) ? tariff[sharesOffset(slots):] : tariff[:0];
    }

    /// @notice The most that one Wh can cost in any slot, apart from a tie-line charge.
    function dearest(bytes calldata tariff, uint256 slots) internal pure returns (uint256 most) {
        for (uint256 slot = 0; slot < slots; ++slot) {
            (int256 importPrice, int256 exportPrice, int256 fee) = Cells.tariffAt(tariff, slot);
            int256 price = SignedMath.max(importPrice, -exportPrice);
            int256 shared = sharedPrice(tariff, slots, slot);
            if (shared != NOT_FIXED) {
                price = SignedMath.max(price, SignedMath.max(shared + fee, -shared));
            }
            if (price > 0 && SignedMath.abs(price) > most) most = SignedMath.abs(price);
        }
    }

    /// @dev No member has two shares in a slot, and no slot's shares exceed the whole. There are at
    /// most two for each place in the community, which bounds a settlement's size.
    function areSound(Terms memory terms, bytes calldata stated, uint256 members)
        private
        pure
        returns (bool)
    {
        if (
            terms.key != SharingKey.Static || stated.length % Cells.SHARE != 0
                || stated.length > 2 * Cells.SHARE * terms.maxMembers
        ) return false;
        uint256 slots = terms.periodSlots;
        uint256[] memory starting = new uint256[](slots);
        uint256[] memory ending = new uint256[](slots);
        // The first place that no share has yet, counting every slot of every member.
        uint256 free = 0;
        for (uint256 offset = 0; offset < stated.length; offset += Cells.SHARE) {
            (uint256 member, uint256 first, uint256 stop, uint256 bp) =
                Cells.shareAt(stated, offset);
            if (member >= members || first >= stop || stop > slots) return false;
            if (member * slots + first < free) return false;
            free = member * slots + stop;
            starting[first] += bp;
            ending[stop - 1] += bp;
        }
        uint256 sumBp = 0;
        for (uint256 slot = 0; slot < slots; ++slot) {
            sumBp += starting[slot];
            if (sumBp > WHOLE_BP) return false;
            sumBp -= ending[slot];
        }
        return true;
    }

    function isPrice(Terms memory terms, int256 price) private pure returns (bool) {
        return terms.minPrice <= price && price <= terms.maxPrice;
    }

    function sharesOffset(uint256 slots) private pure returns (uint256) {
        return (Cells.TARIFF + Cells.PRICE) * slots;
    }
}
