package replica

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/frame"
	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/internal/testing/testbed"
)

func openStore(t testing.TB) *documents.Store {
	store, err := documents.Open(t.TempDir())
	lab.Must(t, err)
	t.Cleanup(func() { lab.Must(t, store.Close()) })
	return store
}

func write(t testing.TB, store *documents.Store, key, value string) {
	_, err := store.Put(1, key, []byte(value))
	lab.Must(t, err)
}

// served returns a node's end of a connection to a supervisor's store.
func served(t *testing.T, store *documents.Store) net.Conn {
	node, supervisor := net.Pipe()
	go func() {
		_ = Serve(supervisor, store) // The node sees what matters of it.
		_ = supervisor.Close()
	}()
	t.Cleanup(func() { lab.Must(t, node.Close()) })
	return node
}

func TestANodeFollowsTheActive(t *testing.T) {
	t.Parallel()
	active, stale, node := openStore(t), openStore(t), openStore(t)
	fetch := func(from, to *documents.Store, outcome Outcome, want values) Fetched {
		t.Helper()
		done, err := Fetch(t.Context(), served(t, from), to)
		lab.Must(t, errors.Join(err, holds(to, want)))
		if done.Outcome != outcome {
			t.Fatalf("%+v, want outcome %d", done, outcome)
		}
		return done
	}
	write(t, active, "key", "old")
	fetch(active, stale, Applied, values{"key": "old"})
	write(t, active, "key", "precious")
	fetch(active, node, Applied, values{"key": "precious"})
	fetch(active, node, NoOp, values{"key": "precious"})
	fetch(stale, node, Stale, values{"key": "precious"})

	testbed.Spoil(t, filepath.Join(node.Dir(), documents.FileName), "precious")
	lab.Must(t, node.Verify())
	fetch(active, node, Applied, values{"key": "precious"})

	_, err := stale.Delete(2, "key")
	lab.Must(t, err)
	if aside, err := os.ReadFile(fetch(stale, node, Applied, values{}).SetAside); !strings.Contains(string(aside), "precious") {
		t.Errorf("set aside: %s (%v)", aside, err)
	}
}

func TestServeRefusesWritesAndOtherFormats(t *testing.T) {
	t.Parallel()
	store := openStore(t)
	change, err := store.Prepare(1, documents.Edit{Key: "key"})
	lab.Must(t, err)
	for reason, request := range map[string]message{
		"unexpected message": {Format: documents.Format, Kind: kindWrite, Claim: 1, Change: &change},
		"sync is paused":     {Format: documents.Format + 1, Kind: kindPull},
	} {
		body, err := cbor.Marshal(request)
		lab.Must(t, err)
		conn := served(t, store)
		_, err = frame.Write(conn, body)
		lab.Must(t, err)
		if _, err := newChannel(conn, maxMessageBytes).receive(); !errors.Is(err, errFatal) || !strings.Contains(err.Error(), reason) {
			t.Errorf("want %q: %v", reason, err)
		}
	}
	lab.Must(t, holds(store, values{}))
}
