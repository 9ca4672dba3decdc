package wire

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/regent/regent/election"
)

func TestLargestPartAndFarewellFitADatagram(t *testing.T) {
	for name, m := range map[string]*Message{
		"part":     {Part: &Part{ID: math.MaxUint64, Index: maxParts - 1, Count: maxParts, Data: make([]byte, partSize)}},
		"farewell": {Farewell: &election.Farewell{From: strings.Repeat("n", 63), Epoch: math.MaxUint64}},
	} {
		if size := len(seal(t, codec, m)); size > MaxDatagram {
			t.Errorf("a %s has %d bytes", name, size)
		}
	}
}

func TestImpossiblePartsAreRefused(t *testing.T) {
	data := []byte{1}
	for _, part := range []Part{{1, 2, 2, data}, {1, 0, 0, data}, {1, 0, maxParts + 1, data}, {1, 0, 2, nil}, {1, 0, 2, make([]byte, partSize+1)}} {
		if _, err := codec.Open(seal(t, codec, &Message{Part: &part})); !errors.Is(err, Malformed) {
			t.Errorf("part %d of %d with %d bytes: %v", part.Index, part.Count, len(part.Data), err)
		}
	}
	var a Assembly
	if a.Add(&Part{1, 0, 2, data}) != nil || a.Add(&Part{1, 2, 3, data}) != nil {
		t.Error("parts that disagree on their count made a message")
	}
}
