package protocol

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/cluster/keys"
)

// A datagram is the version, the kind, a CBOR body, and a tag over all three.
// Fields may be added to a body without a new version.
const (
	version    = 1
	headerSize = 2
	macSize    = 16

	kindHeartbeat = 1
	kindSigned    = 2
	kindSession   = 3
)

// Why a datagram is not taken.
var (
	ErrMalformed = errors.New("malformed")
	ErrVersion   = errors.New("another version of the protocol")
	ErrForged    = errors.New("another key or cluster name")
)

// PublicKey is one side's half of a session.
type PublicKey [32]byte

// Session authenticates one supervisor's notices to one node.
type Session [32]byte

// Identity is the X25519 key of one run of a supervisor or a node.
type Identity struct {
	Public  PublicKey
	private *ecdh.PrivateKey
}

// NewIdentity returns a random identity.
func NewIdentity() (Identity, error) {
	private, err := ecdh.X25519().GenerateKey(rand.Reader)
	if err != nil {
		return Identity{}, err
	}
	return Identity{PublicKey(private.PublicKey().Bytes()), private}, nil
}

// Session returns the key that only i and the owner of peer can know.
func (i Identity) Session(peer PublicKey) (Session, error) {
	public, err := ecdh.X25519().NewPublicKey(peer[:])
	if err != nil {
		return Session{}, ErrMalformed
	}
	shared, err := i.private.ECDH(public)
	if err != nil {
		return Session{}, ErrMalformed
	}
	return sha256.Sum256(append([]byte("regent fleet session"), shared...)), nil
}

// Authority is what a supervisor derives from one cluster key.
type Authority struct {
	Node   keys.NodeKey
	signer ed25519.PrivateKey
}

// Authorities derives one authority for each key of the ring, in its order.
func Authorities(ring keys.Ring, cluster string) []Authority {
	all := make([]Authority, len(ring))
	for i, key := range ring {
		all[i] = Authority{keys.NodeKeyFor(key, cluster), keys.Signer(key, cluster)}
	}
	return all
}

// Seal returns the heartbeat as a datagram.
func (b Heartbeat) Seal(key keys.NodeKey) []byte {
	datagram := frame(kindHeartbeat, b)
	return append(datagram, mac(key.Secret, datagram)...)
}

// OpenHeartbeat reads a datagram from a node, and says whose key it has.
func OpenHeartbeat(datagram []byte, authorities []Authority) (Heartbeat, Authority, error) {
	if err := checkFrame(datagram, macSize); err != nil {
		return Heartbeat{}, Authority{}, err
	}
	covered, tag := split(datagram, macSize)
	i := slices.IndexFunc(authorities, func(a Authority) bool { return hmac.Equal(tag, mac(a.Node.Secret, covered)) })
	if i < 0 {
		return Heartbeat{}, Authority{}, ErrForged
	}
	var b Heartbeat
	if covered[1] != kindHeartbeat || cbor.Unmarshal(covered[headerSize:], &b) != nil || !b.valid() {
		return Heartbeat{}, Authority{}, ErrMalformed
	}
	return b, authorities[i], nil
}

// Sign returns the notice as a datagram for a node that has no session yet.
func (n Notice) Sign(by Authority, to PublicKey) []byte {
	datagram := frame(kindSigned, n)
	return append(datagram, ed25519.Sign(by.signer, signedText(datagram, to))...)
}

// Seal returns the notice as a datagram of a session.
func (n Notice) Seal(session Session) []byte {
	datagram := frame(kindSession, n)
	return append(datagram, mac(session, datagram)...)
}

// Envelope holds a notice that is not yet known to be genuine.
type Envelope struct {
	Notice Notice
	// Signed says which of SignedFor and SealedWith applies.
	Signed       bool
	covered, tag []byte
}

// OpenNotice reads a datagram that claims to be from a supervisor.
func OpenNotice(datagram []byte) (Envelope, error) {
	e, tagSize := Envelope{}, macSize
	if len(datagram) > 1 && datagram[1] == kindSigned {
		e.Signed, tagSize = true, ed25519.SignatureSize
	}
	if err := checkFrame(datagram, tagSize); err != nil {
		return Envelope{}, err
	}
	e.covered, e.tag = split(datagram, tagSize)
	if !e.Signed && datagram[1] != kindSession || cbor.Unmarshal(e.covered[headerSize:], &e.Notice) != nil ||
		!e.Notice.valid() || e.Signed != (e.Notice.Offer != nil) {
		return Envelope{}, ErrMalformed
	}
	return e, nil
}

// SignedFor reports whether a supervisor signed the notice for this very run of a node.
func (e Envelope) SignedFor(to PublicKey, ring []keys.NodeKey) bool {
	text := signedText(e.covered, to)
	return slices.ContainsFunc(ring, func(k keys.NodeKey) bool { return ed25519.Verify(k.Public, text, e.tag) })
}

// SealedWith reports whether the notice belongs to the session.
func (e Envelope) SealedWith(session Session) bool { return hmac.Equal(e.tag, mac(session, e.covered)) }

// signedText cannot be mistaken for what TLS signs with the same key.
func signedText(covered []byte, to PublicKey) []byte {
	return slices.Concat([]byte("regent fleet notice"), to[:], covered)
}

func frame[M Heartbeat | Notice](kind byte, message M) []byte {
	body, err := cbor.Marshal(message)
	if err != nil {
		panic("protocol: CBOR refused a plain struct: " + err.Error())
	}
	return append(append(make([]byte, 0, headerSize+len(body)+macSize), version, kind), body...)
}

func checkFrame(datagram []byte, tagSize int) error {
	switch {
	case len(datagram) <= headerSize+tagSize, len(datagram) > MaxDatagram:
		return ErrMalformed
	case datagram[0] != version:
		return ErrVersion
	}
	return nil
}

func split(datagram []byte, tagSize int) (covered, tag []byte) {
	return datagram[:len(datagram)-tagSize], datagram[len(datagram)-tagSize:]
}

func mac(key [32]byte, covered []byte) []byte {
	h := hmac.New(sha256.New, key[:])
	h.Write(covered)
	return h.Sum(nil)[:macSize]
}
