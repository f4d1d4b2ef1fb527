// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

// Units throughout: energy in Wh, prices in millionths of the currency per kWh, money in
// billionths ("nano"), and time in Unix seconds of the market's clock.

/// @notice What a deployment fixes for good.
struct Terms {
    // Slot 0 and period 0 start at `genesis`. A period is cleared and settled in parts of
    // `partSlots` slots, so that a large community's transactions fit a block.
    uint40 genesis;
    uint16 slotSeconds;
    uint16 periodSlots;
    uint16 partSlots;
    // How long before a period starts its commitments (the gate), reveals and trades close.
    uint32 commitLead;
    uint32 revealLead;
    uint32 clearLead;
    // After a period: how long readings are waited for, and how much longer they may be revised.
    uint32 readingWindow;
    uint32 correctionWindow;
    // How long a member has to veto keys that the operator proposes for it, and then to take its
    // keys back if they were replaced without its consent.
    uint32 keyDelay;
    // The market's clock shows `marketOrigin` at the block time `chainOrigin`, and then gains
    // `marketSeconds` in every `chainSeconds`. A real market has 0, 0, 1 and 1.
    uint40 chainOrigin;
    uint40 marketOrigin;
    uint24 marketSeconds;
    uint24 chainSeconds;
    // The settlement rule's parameters.
    uint8 sellerShare;
    uint8 exponent;
    uint40 tieLine;
    bool retailerBillsGrid;
    // What the operator must stay within.
    int40 minPrice;
    int40 maxPrice;
    int40 maxFee;
    uint16 maxMembers;
    uint16 maxTradesPerPart;
    // Zero, or the largest premium as a negative fee.
    int40 minFee;
    uint24 maxCapacityWh;
    SharingKey key;
}

/// @notice Who gets pooled energy: all by their import, each by its static share, or as the grid
/// operator allocated it.
enum SharingKey {
    Dynamic,
    Static,
    Operator
}

/// @notice A deployment's other contracts.
struct Links {
    address orderBook;
    address settlement;
    address accounts;
    // Zero where no feeder is modelled.
    address genomePool;
}

enum Role {
    Operator,
    Provider,
    Treasurer,
    GridPayee,
    CommunityPayee
}

/// @notice A member's meter. The member belongs to the slots in [firstSlot, stopSlot).
struct Meter {
    address key;
    uint24 capacityWh;
    uint32 firstSlot;
    uint32 stopSlot;
}

/// @notice An EIP-712 signature in the compact form of ERC-2098.
struct Signature {
    bytes32 r;
    bytes32 vs;
}

/// @notice A period's bills. The members' bills equal what the two accounts take, exactly.
struct Tally {
    int256[] billNano;
    int256 gridNano;
    int256 communityNano;
    // One bit for each member that owes a reading for a slot of the period.
    uint256[] gaps;
    // With a token: what each member may not withdraw on this period's account. See Reserves.sol.
    uint256[] reserves;
}
