// SPDX-License-Identifier: Apache-2.0
pragma solidity 0.8.37;

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {Signature} from "./Types.sol";

/// @notice A contract that takes EIP-712 messages, which anyone may relay. The domain binds each
/// message to this chain and this contract.
abstract contract Signed is EIP712("Commonwatt", "1") {
    error BadSignature(uint16 member);

    function requireSigned(
        uint16 member,
        address key,
        bytes32 structHash,
        Signature calldata signature
    ) internal view {
        // The third value only gives details of a failure.
        // slither-disable-next-line unused-return
        (address signer, ECDSA.RecoverError failure,) =
            ECDSA.tryRecover(_hashTypedDataV4(structHash), signature.r, signature.vs);
        require(failure == ECDSA.RecoverError.NoError && signer == key, BadSignature(member));
    }
}
