// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

// Assembly slices and hashes calldata with no copy. A slice's offset and length are two variables,
// which Slither takes for one.
// slither-disable-start assembly,write-after-write

/// @notice How orders and readings are kept: logged in full, stored as a hash, and supplied again.
///
/// A row is one member's cells for a period. It is cut into the period's parts and hashed from the
/// back: `head(k) = keccak256(slice(k), head(k + 1))`, with zero after the last. `head(0)` is the
/// root that is stored. To work on part k, a caller supplies every member's `slice(k)` and its
/// tail, `head(k + 1)`. Part 0 is checked against the roots, and each later part against the tails
/// of the one before. So a part costs one word for each member, however many parts there are.
library Rows {
    error WrongLength();

    function root(bytes calldata row, uint256 partBytes) internal pure returns (bytes32 head) {
        for (uint256 stop = row.length; stop > 0;) {
            uint256 first = stop - 1 - (stop - 1) % partBytes;
            head = link(row[first:stop], head);
            stop = first;
        }
    }

    /// @notice The root of a row of zeros, which stands in for a row that was never posted.
    function blankRoot(uint256 rowBytes, uint256 partBytes) internal pure returns (bytes32 head) {
        for (uint256 stop = rowBytes; stop > 0;) {
            uint256 first = stop - 1 - (stop - 1) % partBytes;
            head = keccak256(bytes.concat(new bytes(stop - first), head));
            stop = first;
        }
    }

    /// @notice Each member's head at a part, from the members' slices laid end to end.
    /// @param tails May be left empty for the last part, where all are zero.
    function heads(bytes calldata slices, uint256 sliceBytes, bytes32[] calldata tails)
        internal
        pure
        returns (bytes32[] memory result)
    {
        uint256 members = tails.length > 0 ? tails.length : slices.length / sliceBytes;
        require(slices.length == members * sliceBytes, WrongLength());
        result = new bytes32[](members);
        for (uint256 member = 0; member < members; ++member) {
            bytes32 tail = tails.length > 0 ? tails[member] : bytes32(0);
            result[member] = link(rowAt(slices, member, sliceBytes), tail);
        }
    }

    /// @dev The caller has checked that `rows` is long enough.
    function rowAt(bytes calldata rows, uint256 index, uint256 rowBytes)
        internal
        pure
        returns (bytes calldata row)
    {
        assembly ("memory-safe") {
            row.offset := add(rows.offset, mul(index, rowBytes))
            row.length := rowBytes
        }
    }

    /// @dev `keccak256(slice, tail)`, leaving no copy behind in memory.
    function link(bytes calldata slice, bytes32 tail) private pure returns (bytes32 head) {
        assembly ("memory-safe") {
            let scratch := mload(0x40)
            calldatacopy(scratch, slice.offset, slice.length)
            mstore(add(scratch, slice.length), tail)
            head := keccak256(scratch, add(slice.length, 32))
        }
    }
}
// slither-disable-end assembly,write-after-write
