// Package keys holds the cluster's secrets: the cluster key that supervisors
// and witnesses share, what is derived from it, and the files they live in.
package keys

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
)

// Key is a 256-bit secret. It prints as a placeholder in every format, so that
// no log or dump can leak it; only Line gives it away.
type Key [32]byte

// Ring is the content of a key file. The first key signs and all of them
// verify, which lets a cluster change its key one box at a time.
type Ring []Key

// redacted stands in for a secret wherever one is printed.
const redacted = "(secret)"

// Generate returns a fresh random key.
func Generate() Key {
	var k Key
	_, _ = rand.Read(k[:]) // crypto/rand ends the process rather than fail
	return k
}

// Derive returns the subkey for one purpose in one cluster (HKDF-SHA256).
// Subkeys say nothing about k or about each other.
func (k Key) Derive(cluster, purpose string) [32]byte {
	// The length prefix keeps ("ab", "c") apart from ("a", "bc").
	info := fmt.Sprintf("regent 1 %d:%s %s", len(cluster), cluster, purpose)
	out, err := hkdf.Key(sha256.New, k[:], nil, info, len(k))
	if err != nil {
		panic("keys: HKDF refused a 32-byte output: " + err.Error())
	}
	return [32]byte(out)
}

// Line returns the key as a line of a key file, without the line end.
func (k Key) Line() string { return hex.EncodeToString(k[:]) }

// Format hides the key from package fmt.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText hides the key from JSON and from structured logs.
func (Key) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Read returns the keys in a cluster key file, at least one. It refuses a file
// that anyone but its owner and this process's own group can read.
func Read(path string) (Ring, error) {
	return readFile(path, parseKey)
}

func parseKey(line string) (Key, *Error) {
	if isNodeLine(line) {
		return Key{}, &Error{
			Problem: "this is a managed node's key, not a cluster key",
			Mend:    "copy the cluster key file from a supervisor",
		}
	}
	k, ok := parseHex(line)
	if !ok {
		return Key{}, &Error{
			Problem: fmt.Sprintf("a key is 64 hex digits, and this line of %d characters is not", len(line)),
			Mend:    "copy the file again from a supervisor, or make a key with `regent key new`",
		}
	}
	return k, nil
}

func parseHex(digits string) (Key, bool) {
	raw, err := hex.DecodeString(digits)
	if err != nil || len(raw) != len(Key{}) {
		return Key{}, false
	}
	return Key(raw), true
}
