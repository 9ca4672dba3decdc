// Package nlattr reads netlink messages and their attributes in place. A general
// decoder allocates for each attribute, and links and addresses are read on every
// heartbeat and in the middle of a failover.
package nlattr

import (
	"encoding/binary"
	"iter"

	"golang.org/x/sys/unix"
)

// All yields the type and value of each attribute that is whole.
func All(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofNlAttr {
			size := int(binary.NativeEndian.Uint16(b))
			if size < unix.SizeofNlAttr || size > len(b) {
				return
			}
			kind := binary.NativeEndian.Uint16(b[2:]) &^ (unix.NLA_F_NESTED | unix.NLA_F_NET_BYTEORDER)
			if !yield(kind, b[unix.SizeofNlAttr:size:size]) {
				return
			}
			b = b[min(Aligned(size), len(b)):]
		}
	}
}

// Find follows a path through nested attributes. It returns nil if there is none.
func Find(b []byte, path ...uint16) []byte {
	if len(path) == 0 {
		return b
	}
	for kind, value := range All(b) {
		if kind == path[0] {
			return Find(value, path[1:]...)
		}
	}
	return nil
}

// Word returns the n-th 32-bit number of a value, or 0 past its end.
func Word(value []byte, n int) uint32 {
	if len(value) < 4*(n+1) {
		return 0
	}
	return binary.NativeEndian.Uint32(value[4*n:])
}

// Aligned returns the room that a message or an attribute of that size takes.
func Aligned(size int) int { return (size + unix.NLA_ALIGNTO - 1) &^ (unix.NLA_ALIGNTO - 1) }
