package keys

import (
	"crypto/ed25519"
	"encoding/hex"
	"strings"
)

// A line of a node key file is "regent-node-1:SECRET:PUBLIC". The digit is the
// version of that format.
const (
	nodePrefix  = "regent-node-"
	nodeVersion = "1"
)

// NodeKey is what a managed node holds. It lets the node speak as a node and
// recognise a supervisor, but not speak as one.
type NodeKey struct {
	// Secret is shared by all managed nodes; supervisors derive it.
	Secret Key
	// Public verifies what the supervisors sign with Signer.
	Public ed25519.PublicKey
}

// NodeKeyFor derives the managed nodes' key from a cluster key.
func NodeKeyFor(k Key, cluster string) NodeKey {
	return NodeKey{
		Secret: k.Derive(cluster, "node secret"),
		Public: ed25519.PublicKey(Signer(k, cluster)[ed25519.SeedSize:]),
	}
}

// Signer derives the key with which supervisors sign for managed nodes.
func Signer(k Key, cluster string) ed25519.PrivateKey {
	seed := k.Derive(cluster, "supervisor signature")
	return ed25519.NewKeyFromSeed(seed[:])
}

// Equal reports whether both stem from the same cluster key and cluster name.
func (n NodeKey) Equal(other NodeKey) bool {
	return n.Secret == other.Secret && n.Public.Equal(other.Public)
}

// Line returns the key as a line of a node key file, without the line end.
func (n NodeKey) Line() string {
	return nodePrefix + nodeVersion + ":" + n.Secret.Line() + ":" + hex.EncodeToString(n.Public)
}

// ReadNode returns the keys in a node key file, at least one, under the same
// rules as Read.
func ReadNode(path string) ([]NodeKey, error) {
	return readFile(path, parseNodeKey)
}

func isNodeLine(line string) bool { return strings.HasPrefix(line, nodePrefix) }

func parseNodeKey(line string) (NodeKey, *Error) {
	const mend = "run `regent key node` on a supervisor and copy the file that it writes"
	if _, bare := parseHex(line); bare {
		return NodeKey{}, &Error{Problem: "64 hex digits are a cluster key; a node key is derived from one", Mend: mend}
	}
	fields := strings.Split(line, ":")
	if isNodeLine(line) && len(fields) > 1 && fields[0] != nodePrefix+nodeVersion {
		return NodeKey{}, &Error{Problem: "this node key has a newer format than this release reads", Mend: "upgrade regent on this box"}
	}
	if isNodeLine(line) && len(fields) == 3 {
		secret, secretOK := parseHex(fields[1])
		public, publicOK := parseHex(fields[2])
		if secretOK && publicOK {
			return NodeKey{Secret: secret, Public: public[:]}, nil
		}
	}
	return NodeKey{}, &Error{Problem: "this is not a whole node key", Mend: mend}
}
