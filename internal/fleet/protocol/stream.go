package protocol

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/cluster/stream"
)

// Service is what a stream is for, and its name in TLS (ALPN).
type Service string

// The services. Registry is for supervisors only.
const (
	ServiceRoster    Service = "regent-fleet/1/roster"
	ServiceDocuments Service = "regent-fleet/1/documents"
	ServiceRegistry  Service = "regent-fleet/1/register"
)

const (
	// dialLimit leaves time to wait in a busy supervisor's queue.
	dialLimit = 5 * time.Second
	// MaxList bounds an encoded roster or registry.
	MaxList = 1 << 20
)

// curves leaves out the post-quantum exchange, which would double what a
// thousand handshakes cost the active.
var curves = []tls.CurveID{tls.X25519}

// Dialer opens streams to supervisors. Nothing depends on the wall clock.
type Dialer struct {
	certificate tls.Certificate
	trusted     []keys.NodeKey
}

// NodeDialer dials as a managed node, with the first key.
func NodeDialer(ring []keys.NodeKey) (*Dialer, error) {
	certificate, err := stream.Certificate("", nodeIdentity(ring[0]))
	return &Dialer{certificate, ring}, err
}

// SupervisorDialer dials as a supervisor, with the first authority.
func SupervisorDialer(authorities []Authority) (*Dialer, error) {
	certificate, err := stream.Certificate("", authorities[0].signer)
	d := &Dialer{certificate: certificate}
	for _, a := range authorities {
		d.trusted = append(d.trusted, a.Node)
	}
	return d, err
}

// Dial tries all of a supervisor's addresses at once, and returns the first
// connection. The caller must end ctx, which closes it.
func (d *Dialer) Dial(ctx context.Context, addresses []netip.AddrPort, service Service) (net.Conn, error) {
	conn, err := stream.Race(ctx, len(addresses), func(ctx context.Context, path int) (net.Conn, error) {
		return d.dial(ctx, addresses[path], service)
	})
	if err == nil {
		context.AfterFunc(ctx, func() { _ = conn.Close() })
	}
	return conn, err
}

func (d *Dialer) dial(ctx context.Context, to netip.AddrPort, service Service) (net.Conn, error) {
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: dialLimit, Control: stream.LimitSegments}, Config: &tls.Config{
		MinVersion:         tls.VersionTLS13,
		CurvePreferences:   curves,
		ServerName:         keyName(d.trusted[0]),
		NextProtos:         []string{string(service)},
		Certificates:       []tls.Certificate{d.certificate},
		InsecureSkipVerify: true, // VerifyConnection takes the place of chain verification.
		VerifyConnection: func(state tls.ConnectionState) error {
			if !slices.ContainsFunc(d.trusted, func(k keys.NodeKey) bool { return presents(state, k.Public) }) {
				return errors.New("what answers there is no supervisor of this cluster")
			}
			return nil
		},
	}}
	return dialer.DialContext(ctx, "tcp", to.String())
}

// ServerConfig returns a supervisor's TLS settings. It answers each caller
// with the key that the caller names.
func ServerConfig(authorities []Authority) (*tls.Config, error) {
	byName := make(map[string]*tls.Config, len(authorities))
	for _, a := range authorities {
		certificate, err := stream.Certificate("", a.signer)
		if err != nil {
			return nil, err
		}
		node := nodeIdentity(a.Node).Public().(ed25519.PublicKey)
		byName[keyName(a.Node)] = &tls.Config{
			MinVersion:             tls.VersionTLS13,
			CurvePreferences:       curves,
			NextProtos:             []string{string(ServiceRoster), string(ServiceDocuments), string(ServiceRegistry)},
			Certificates:           []tls.Certificate{certificate},
			ClientAuth:             tls.RequireAnyClientCert,
			SessionTicketsDisabled: true,
			VerifyConnection: func(state tls.ConnectionState) error {
				if presents(state, a.Node.Public) || presents(state, node) && Service(state.NegotiatedProtocol) != ServiceRegistry {
					return nil
				}
				return ErrForged
			},
		}
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			if config, ok := byName[hello.ServerName]; ok {
				return config, nil
			}
			return nil, ErrForged
		},
	}, nil
}

func keyName(k keys.NodeKey) string { return "k" + hex.EncodeToString(k.Public[:8]) }

func nodeIdentity(k keys.NodeKey) ed25519.PrivateKey {
	seed := k.Secret.Derive("", "node stream identity")
	return ed25519.NewKeyFromSeed(seed[:])
}

func presents(state tls.ConnectionState, key ed25519.PublicKey) bool {
	return len(state.PeerCertificates) > 0 && key.Equal(state.PeerCertificates[0].PublicKey)
}

// Encode returns what ReadRoster reads.
func (r Roster) Encode() []byte {
	encoded, err := cbor.Marshal(r)
	if err != nil {
		panic("protocol: CBOR refused a roster: " + err.Error())
	}
	return encoded
}

// ReadRoster reads the answer on a ServiceRoster stream.
func ReadRoster(from io.Reader) (Roster, error) {
	var r Roster
	if err := cbor.NewDecoder(io.LimitReader(from, MaxList)).Decode(&r); err != nil {
		return nil, err
	}
	for i, e := range r {
		if i >= MaxNodes || !ValidName(e.Name) || i > 0 && r[i-1].Name >= e.Name {
			return nil, fmt.Errorf("entry %d of the roster is %w", i+1, ErrMalformed)
		}
	}
	return r, nil
}
