package address

import (
	"encoding/binary"
	"math"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// The programs here run in the kernel, so that traffic which does not concern
// the virtual addresses wakes nobody. They may pass too much, never too little.

// maxCompared keeps a program well within a socket's memory allowance.
const maxCompared = 256

var (
	accept = bpf.RetConstant{Val: math.MaxUint32}
	reject = bpf.RetConstant{Val: 0}
)

// require rejects a packet unless the field at offset has one of the values.
func require(offset uint32, size int, values ...uint32) []bpf.Instruction {
	program := []bpf.Instruction{bpf.LoadAbsolute{Off: offset, Size: size}}
	for i, value := range values {
		program = append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipTrue: uint8(len(values) - i)})
	}
	return append(program, reject)
}

// acceptAmong ends a program: it accepts a packet whose 32-bit field at offset
// has one of the values.
func acceptAmong(offset uint32, values []uint32) []bpf.Instruction {
	if len(values) > maxCompared {
		return []bpf.Instruction{accept}
	}
	program := []bpf.Instruction{bpf.LoadAbsolute{Off: offset, Size: 4}}
	for _, value := range values {
		program = append(program, bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipFalse: 1}, accept)
	}
	return append(program, reject)
}

// arpAnswers passes replies to a probe, from the given addresses.
func arpAnswers(addresses []uint32) [][]bpf.Instruction {
	const operation, senderIP, targetIP, reply = 6, 14, 24, 2
	return [][]bpf.Instruction{require(operation, 2, reply), require(targetIP, 4, 0), acceptAmong(senderIP, addresses)}
}

// neighbourAnswers passes advertisements to a multicast group, as answers to
// a probe are, for targets that end in the given 32 bits.
func neighbourAnswers(endings []uint32) [][]bpf.Instruction {
	const nextHeader, destination, icmpType, targetEnding = 6, 24, ipv6HeaderLen, ipv6HeaderLen + 20
	return [][]bpf.Instruction{
		require(nextHeader, 1, unix.IPPROTO_ICMPV6),
		require(icmpType, 1, uint32(ipv6.ICMPTypeNeighborAdvertisement)),
		require(destination, 1, 0xff),
		acceptAmong(targetEnding, endings),
	}
}

// deletions passes the loss of an address on one of the given links. It leaves
// out new addresses, which each of our renewals would be.
func deletions(indexes []int) [][]bpf.Instruction {
	const messageType, index = 4, unix.SizeofNlMsghdr + 4
	// Netlink is in the host's byte order, and a filter loads in the network's.
	loaded := make([]uint32, len(indexes))
	for i, n := range indexes {
		loaded[i] = binary.BigEndian.Uint32(binary.NativeEndian.AppendUint32(nil, uint32(n)))
	}
	return [][]bpf.Instruction{
		require(messageType, 2, uint32(htons(unix.RTM_DELADDR))),
		acceptAmong(index, loaded),
	}
}

func htons(n uint16) uint16 {
	return binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, n))
}
