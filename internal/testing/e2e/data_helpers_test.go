package e2e

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// inBothDataModes runs a test on a pair, and on a pair with a witness.
func inBothDataModes(t *testing.T, test func(*testing.T, lab.Options)) {
	t.Helper()
	for _, mode := range []client.Mode{client.ModePair, client.ModeQuorum} {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			test(t, lab.Options{Witness: mode == client.ModeQuorum})
		})
	}
}

// A documentSet is what a box should hold: values by key.
type documentSet map[string]string

// put stores a document and adds it to the set. Like an application, it tries again when it is told to.
func (d documentSet) put(t *testing.T, active *lab.Box, key, value string) (receipt client.Receipt) {
	t.Helper()
	lab.Must(t, lab.Wait(fmt.Sprintf("%s to take %s", active, key), func() (err error) {
		ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
		defer cancel()
		if receipt, err = active.API().Put(ctx, key, []byte(value)); !errors.Is(err, client.ErrRefused) {
			lab.Must(t, err)
		}
		return err
	}))
	d[key] = value
	return receipt
}

func (d documentSet) putAll(t *testing.T, active *lab.Box) {
	t.Helper()
	for _, key := range slices.Sorted(maps.Keys(d)) {
		d.put(t, active, key, d[key])
	}
}

// heldBy returns an error unless the box has each of the documents. It may have others.
func (d documentSet) heldBy(ctx context.Context, box *lab.Box) error {
	for key, want := range d {
		if got, err := box.API().Get(ctx, key); err != nil {
			return fmt.Errorf("%s on %s: %w", key, box, err)
		} else if string(got) != want {
			return fmt.Errorf("%s on %s is %.80q, want %.80q", key, box, got, want)
		}
	}
	return nil
}

// awaitOn waits until each box has these documents and no others.
func (d documentSet) awaitOn(t *testing.T, boxes ...*lab.Box) {
	t.Helper()
	for _, box := range boxes {
		lab.Must(t, lab.Wait("the documents on "+box.Name, func() error {
			list, err := box.API().List(t.Context())
			if err != nil {
				return err
			} else if len(list) != len(d) {
				return fmt.Errorf("it has %d, want %d", len(list), len(d))
			}
			return d.heldBy(t.Context(), box)
		}))
	}
}

// awaitOneVersion waits until the boxes' copies are alike.
func awaitOneVersion(t *testing.T, active *lab.Box, boxes ...*lab.Box) {
	t.Helper()
	for _, box := range boxes {
		awaitStatusOf(t, box, "the active's documents", func(s client.Status) bool { return s.Data == statusNow(t, active).Data })
	}
}

// stateFiles lists the files in the box's state directory that match a pattern.
func stateFiles(t *testing.T, box *lab.Box, pattern string) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(box.StateDir, pattern))
	lab.Must(t, err)
	return files
}
