// Package frame marks where a message ends in a stream or a snapshot: each is
// its length in four bytes, most significant first, and then its body.
package frame

import (
	"encoding/binary"
	"fmt"
	"io"
)

const prefixBytes = 4

// Write sends one frame in one write, and returns how many bytes went.
func Write(w io.Writer, body []byte) (int, error) {
	prefix := binary.BigEndian.AppendUint32(make([]byte, 0, prefixBytes+len(body)), uint32(len(body)))
	return w.Write(append(prefix, body...))
}

// Read returns the next frame's body, and reads no byte beyond it. The limit
// bounds what the sender can make it allocate.
func Read(r io.Reader, limit uint32) ([]byte, error) {
	var prefix [prefixBytes]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(prefix[:])
	if length > limit {
		return nil, fmt.Errorf("a message of %d bytes is over the limit of %d", length, limit)
	}
	body := make([]byte, length)
	_, err := io.ReadFull(r, body)
	return body, err
}
