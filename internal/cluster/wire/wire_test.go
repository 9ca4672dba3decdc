package wire

import (
	"encoding/hex"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/veto"
)

var codec = NewCodec("edge", keys.Ring{{1}})

func sample() *Message {
	ticket, term := election.Ticket{Node: "a", Life: 2, N: 3}, election.Appointment{Node: "b", Epoch: 7}
	record := election.Record{
		Epoch: 8, From: "b", To: "a", Trigger: election.TriggerGroupLost, Criterion: election.Required, By: "root", Reason: "why", Kept: true,
		Candidates: []election.Candidate{{Name: "a", Allowed: true, Rigged: true, Healthy: true, Required: 2, Incumbent: true, ID: 1}},
	}
	return &Message{
		Beat: &election.Beat{
			From: "b", Life: 1, Stamp: time.Second, Timeout: 300 * time.Millisecond, Echoes: []election.Echo{{Node: "a", Life: 2, Stamp: 3}},
			Stance: election.Stance{
				Phase: election.Active, Epoch: 7, Spent: 6, Floor: 9, Last: term, Unable: election.Lagging, Waiting: election.Answered,
				Barred: true, Setback: "hook", Unheard: true, Overrules: term, Yielded: term, Asks: ticket, Verified: ticket,
				Order:   election.Order{Ticket: ticket, To: "a", Force: true, By: "root", Command: "rig a"},
				Refusal: election.Refusal{Ticket: ticket, Reason: "no"}, Digest: 10, Stored: 11,
			},
			Fitness: election.Fitness{Healthy: true, Up: []uint32{1}, Down: []uint32{2}, Freshness: election.Freshness{Known: true, Epoch: 3, Value: 4}, Struck: true},
			Backs:   election.Grant{Node: "a", Life: 2, Epoch: 8, Stamp: 3},
			Offer:   &election.Offer{Life: 2, Record: record, Took: 5},
			Settings: &election.Snapshot{
				Vetoes: veto.Snapshot{
					Entries: []veto.Entry{{ID: veto.ID{Writer: 1, N: 2}, Name: "x", Reason: "y", By: "root", On: "a", Age: 3, Left: 4, AllowTakeover: true}},
					Seen:    map[uint64]uint64{1: 2},
				},
				Flags:   []election.Flag{{Kind: election.FeatureFlag, Name: "preempt", On: true, By: "root", Version: election.Version{Count: 1, Writer: 2}}},
				RigNode: "a", RigBy: "root", RigAge: 5, RigLeft: 6, RigVersion: election.Version{Count: 3, Writer: 4},
			},
		},
		Farewell: &election.Farewell{From: "b", Life: 1, Epoch: 7},
		Profile: &Profile{
			From: "b", Incarnation: 1, Revision: 2, Groups: []Group{{"eth0", true, true, 3, 4, "d"}}, Checks: []Check{{"app", true, "d"}},
			MACs: [][]byte{{2, 0, 0, 0, 0, 1}}, Shared: map[string]string{"k": "v"}, Elected: &record, ElectedAgo: 5,
		},
		Data: documents.Summary{Format: 1, Epoch: 2, Seq: 3, Checksum: 4}, Revision: 2, Wants: []string{"a"},
	}
}

func seal(t testing.TB, c *Codec, m *Message) []byte {
	packet, err := c.Seal(m)
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

// The file is what the first release sent. It is never to be rewritten.
func TestTheFirstReleaseIsUnderstood(t *testing.T) {
	text, _ := os.ReadFile("testdata/version1.hex")
	packet, _ := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	if got, err := codec.Open(packet); err != nil || !reflect.DeepEqual(got, sample()) {
		t.Errorf("got %+v, %v; today's packet is %x", got, err, seal(t, codec, sample()))
	}
}

func TestUnknownFieldsAreIgnored(t *testing.T) {
	body, _ := cbor.Marshal(map[int]map[int]string{2: {1: "b", 99: "new"}, 99: {1: "newer"}})
	if got, err := codec.Open(codec.sign(body)); err != nil || got.Farewell.From != "b" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestTextThatIsNotUTF8CostsNoHeartbeat(t *testing.T) {
	m := sample()
	m.Beat.Stance.Setback = "caf\xe9"
	if _, err := codec.Open(seal(t, codec, m)); err != nil {
		t.Error(err)
	}
}

func TestEachFaultHasItsName(t *testing.T) {
	good := seal(t, codec, sample())
	for want, packet := range map[error][]byte{
		Malformed:    good[:10],
		OtherVersion: append([]byte("Rg\x02"), good[3:]...),
		OtherCluster: seal(t, NewCodec("core", keys.Ring{{1}}), sample()),
		Forged:       seal(t, NewCodec("edge", keys.Ring{{2}}), sample()),
	} {
		if _, err := codec.Open(packet); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	for i := range good {
		good[i] ^= 1
		if _, err := codec.Open(good); err == nil {
			t.Errorf("byte %d is not authenticated", i)
		}
		good[i] ^= 1
	}
}

func TestEveryKeyOfTheRingVerifies(t *testing.T) {
	if _, err := NewCodec("edge", keys.Ring{{2}, {1}}).Open(seal(t, codec, sample())); err != nil {
		t.Error(err)
	}
}

// FuzzOpen signs its input too, so that it gets to the decoder and the election.
func FuzzOpen(f *testing.F) {
	packet := seal(f, codec, sample())
	f.Add(packet[headerSize : len(packet)-macSize])
	f.Add([]byte("Rg\x01"))
	cfg := election.Config{Self: "a", Members: []election.Member{{Name: "a", ID: 1, Allowed: true}, {Name: "b", ID: 2}}, Interval: time.Second, Timeout: 3 * time.Second}
	f.Fuzz(func(t *testing.T, body []byte) {
		if _, err := codec.Open(body); err == nil {
			t.Fatal("an unsigned packet was accepted")
		}
		m, err := codec.Open(codec.sign(body))
		if err != nil || m.Beat == nil {
			return
		}
		now := time.Unix(1e9, 0)
		machine := election.New(now, cfg, election.Start{Memory: election.Memory{Life: 2}})
		machine.Step(now.Add(time.Second))
		machine.Receive(now.Add(time.Second), m.Beat)
		if out := machine.Step(now.Add(time.Second)); !out.Wake.After(now) {
			t.Fatalf("the machine wants to wake at %v", out.Wake)
		}
		machine.View()
	})
}
