package stream

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/regent/regent/internal/cluster/keys"
)

// protocolPrefix precedes the service in the ALPN name, and holds the version
// of the greeting.
const protocolPrefix = "regent/1/"

// trust holds a member's own certificate and the keys that verify its peers'.
//
// Each member has an Ed25519 key derived from the cluster key, the cluster's
// name and its own. A certificate only carries the name and the public key:
// the verifier derives the same key and compares, so there is no authority,
// chain or period of validity.
type trust struct {
	cluster     string
	ring        keys.Ring
	certificate tls.Certificate
}

func newTrust(cluster, self string, ring keys.Ring) (*trust, error) {
	if len(ring) == 0 {
		return nil, errors.New("the key ring is empty")
	}
	certificate, err := Certificate(self, memberKey(ring[0], cluster, self))
	if err != nil {
		return nil, fmt.Errorf("cannot make a certificate for %q: %w", self, err)
	}
	return &trust{cluster: cluster, ring: slices.Clone(ring), certificate: certificate}, nil
}

// Certificate wraps a key and a name for TLS. It is self-signed and has no
// useful period of validity: the verifier must know which key to expect.
func Certificate(name string, private ed25519.PrivateKey) (tls.Certificate, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: name},
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Unix(0, 0),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, err
}

func memberKey(key keys.Key, cluster, member string) ed25519.PrivateKey {
	seed := key.Derive(cluster, "stream identity of "+member)
	return ed25519.NewKeyFromSeed(seed[:])
}

func (t *trust) holds(key keys.Key) bool { return slices.Contains(t.ring, key) }

// identify returns the name in the peer's certificate and the cluster key
// that vouches for it. TLS itself checks that the peer has the private key.
func (t *trust) identify(state tls.ConnectionState) (string, keys.Key, error) {
	if len(state.PeerCertificates) == 0 {
		return "", keys.Key{}, errors.New("it sent no certificate")
	}
	leaf := state.PeerCertificates[0]
	if public, ok := leaf.PublicKey.(ed25519.PublicKey); ok {
		for _, key := range t.ring {
			if public.Equal(memberKey(key, t.cluster, leaf.Subject.CommonName).Public()) {
				return leaf.Subject.CommonName, key, nil
			}
		}
	}
	return "", keys.Key{}, errors.New("its key or cluster name differs from ours; compare `cluster` and the key files")
}

// config returns the TLS settings for either end of c. The handshake fills in
// c's peer and key, if admit accepts the peer's name.
func (t *trust) config(c *conn, protocols []string, admit func(name string) error) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{t.certificate},
		NextProtos:             protocols,
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, // VerifyConnection takes the place of chain verification.
		VerifyConnection: func(state tls.ConnectionState) (err error) {
			if c.peer, c.key, err = t.identify(state); err != nil {
				return err
			}
			return admit(c.peer)
		},
	}
}
