package protocol

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/data/documents"
)

var (
	authorities = Authorities(keys.Ring{{1}, {2}}, "test")
	nodeKey     = authorities[1].Node
)

func TestEveryByteIsAuthenticated(t *testing.T) {
	to, session := PublicKey{9}, Session{7}
	genuine := func(datagram []byte) bool {
		if _, _, err := OpenHeartbeat(datagram, authorities); err == nil {
			return true
		}
		e, err := OpenNotice(datagram)
		return err == nil && (e.Signed && e.SignedFor(to, []keys.NodeKey{nodeKey}) || !e.Signed && e.SealedWith(session))
	}
	for kind, datagram := range map[string][]byte{
		"beat":    Heartbeat{Node: "n", Seq: 1}.Seal(nodeKey),
		"signed":  Notice{Supervisor: "a", Offer: &PublicKey{1}}.Sign(authorities[1], to),
		"session": Notice{Supervisor: "a"}.Seal(session),
	} {
		if !genuine(datagram) {
			t.Errorf("%s: refused as it is", kind)
		}
		for i := range datagram {
			changed := slices.Clone(datagram)
			if changed[i] ^= 1; genuine(changed) || genuine(datagram[:i]) {
				t.Errorf("%s: taken when changed or cut at byte %d", kind, i)
			}
		}
	}
}

func TestLargestMessagesFit(t *testing.T) {
	const most = math.MaxUint64
	long := strings.Repeat("x", 63)
	names := slices.Repeat([]string{long}, MaxSupervisors)
	heartbeat := Heartbeat{long, most, most, PublicKey{}, PublicKey{}, most, most, long, true, names[:4], names[4:], most}
	if got, _, err := OpenHeartbeat(heartbeat.Seal(nodeKey), authorities); err != nil || !reflect.DeepEqual(got, heartbeat) {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, name := range []string{"x", long} {
		notice := Notice{Supervisor: long, Seq: most, Echo: most, Roster: most, View: View{long, most, documents.Summary{Format: most, Epoch: most, Seq: most, Checksum: most}}}
		for FitsNotice(append(notice.Changes, Entry{name, Alive})) {
			notice.Changes = append(notice.Changes, Entry{name, Alive})
		}
		if e, err := OpenNotice(notice.Seal(Session{})); err != nil || !reflect.DeepEqual(e.Notice, notice) {
			t.Errorf("a notice with %d changes: %v", len(notice.Changes), err)
		}
	}
}

// sealed makes a genuine datagram of any body.
func sealed(kind byte, body []byte) []byte {
	covered := append([]byte{version, kind}, body...)
	return append(covered, mac(nodeKey.Secret, covered)...)
}

func TestUnknownFieldsAreTolerated(t *testing.T) {
	body, err := cbor.Marshal(map[int]string{1: "n", 99: "from a later release"})
	if err != nil {
		t.Fatal(err)
	}
	if heartbeat, _, err := OpenHeartbeat(sealed(kindHeartbeat, body), authorities); err != nil || heartbeat.Node != "n" {
		t.Errorf("got %+v, %v", heartbeat, err)
	}
}

func FuzzDecoders(f *testing.F) {
	for _, datagram := range [][]byte{
		frame(kindHeartbeat, Heartbeat{Node: "n", Lost: "a", Hears: []string{"b"}}),
		frame(kindSession, Notice{Supervisor: "a", View: View{Active: "a"}, Changes: []Entry{{"n", Alive}}}),
	} {
		f.Add(datagram)
		f.Add(datagram[headerSize:])
	}
	f.Add(Roster{{"a", Alive}, {"b", Failed}}.Encode())
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, datagram := range [][]byte{input, sealed(kindHeartbeat, input), sealed(kindSession, input)} {
			if b, _, err := OpenHeartbeat(datagram, authorities); err == nil {
				if again, _, err := OpenHeartbeat(b.Seal(nodeKey), authorities); err == nil && fmt.Sprint(again) != fmt.Sprint(b) || !ValidName(b.Node) {
					t.Errorf("%+v reads back as %+v", b, again)
				}
			}
			if e, err := OpenNotice(datagram); err == nil {
				if _, err := ReadRoster(bytes.NewReader(Roster{}.Apply(e.Notice.Changes).Encode())); err != nil {
					t.Errorf("%+v makes a bad roster: %v", e.Notice, err)
				}
			}
		}
		if r, err := ReadRoster(bytes.NewReader(input)); err == nil && len(r.ChangesTo(r)) > 0 {
			t.Errorf("%v differs from itself", r)
		}
	})
}

// greet returns how each side's handshake ended.
func greet(t *testing.T, server *tls.Config, dialer *Dialer, service Service) (served, dialed error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	result := make(chan error)
	go func() {
		raw, err := listener.Accept()
		if err == nil {
			err = errors.Join(tls.Server(raw, server).Handshake(), raw.Close())
		}
		result <- err
	}()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, dialed = dialer.Dial(ctx, []netip.AddrPort{listener.Addr().(*net.TCPAddr).AddrPort()}, service)
	return <-result, dialed
}

func TestNodeKeyIsNoSupervisorOnAStream(t *testing.T) {
	server, serverErr := ServerConfig(authorities)
	node, nodeErr := NodeDialer([]keys.NodeKey{nodeKey})
	supervisor, supervisorErr := SupervisorDialer(authorities)
	stranger, strangerErr := NodeDialer([]keys.NodeKey{{Secret: keys.Key{3}, Public: nodeKey.Public}})
	if err := errors.Join(serverErr, nodeErr, supervisorErr, strangerErr); err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		who     string
		dialer  *Dialer
		service Service
		want    error
	}{
		{"node", node, ServiceDocuments, nil},
		{"node", node, ServiceRegistry, ErrForged},
		{"supervisor", supervisor, ServiceRegistry, nil},
		{"stranger", stranger, ServiceDocuments, ErrForged},
	} {
		if served, _ := greet(t, server, test.dialer, test.service); !errors.Is(served, test.want) {
			t.Errorf("%s asks for %s: got %v, want %v", test.who, test.service, served, test.want)
		}
	}
	posing := &tls.Config{Certificates: []tls.Certificate{node.certificate}}
	if _, dialed := greet(t, posing, node, ServiceDocuments); dialed == nil || !strings.Contains(dialed.Error(), "no supervisor") {
		t.Errorf("dialing another node: %v", dialed)
	}
}
