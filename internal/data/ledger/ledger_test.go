package ledger

import (
	"bytes"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/election"
	"github.com/regent/regent/veto"
)

func TestEntriesMergeAndSurviveASnapshot(t *testing.T) {
	var learned Entry
	learn := func(e Entry) { learned = e }
	first := New(learn)
	for writer, e := range []Entry{{Last: election.Appointment{Node: "b", Epoch: 8}}, {Last: election.Appointment{Node: "a", Epoch: 7}}} {
		e.Settings.Vetoes = e.Settings.Vetoes.Add(uint64(writer+1), veto.Veto{Name: e.Last.Node})
		payload, err := e.encode()
		if err != nil {
			t.Fatal(err)
		}
		first.Apply(uint64(writer), payload)
	}
	var saved bytes.Buffer
	snapshot, err := first.Snapshot()
	if err == nil {
		_, err = snapshot.WriteTo(&saved)
	}
	if learned = (Entry{}); err == nil {
		err = New(learn).Restore(&saved)
	}
	if err != nil || learned.Last.Epoch != 8 || learned.Settings.Vetoes.Len() != 2 {
		t.Errorf("learned %+v, %v", learned, err)
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	newer, _ := cbor.Marshal(stored{Format: format + 1})
	l := New(func(e Entry) { t.Errorf("learned %+v", e) })
	l.Apply(1, newer)
	if err := l.Restore(bytes.NewReader(newer)); err == nil || !strings.Contains(strings.Join(l.Problems(), ""), "upgrade regent") {
		t.Errorf("restore: %v; problems: %q", err, l.Problems())
	}
}
