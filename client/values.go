package client

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"
)

// List is a slice that is written to JSON as [] when it is nil, so that a
// script can always iterate over it. A plain slice can be assigned to it.
type List[T any] []T

// MarshalJSON implements [json.Marshaler].
func (l List[T]) MarshalJSON() ([]byte, error) {
	if l == nil {
		return []byte("[]"), nil
	}
	return marshal([]T(l))
}

// marshal leaves it to the caller's encoder whether < and > are escaped.
func marshal[T any](value T) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return out.Bytes(), err
}

// Seconds is a length of time. The agent measures it on a monotonic clock
// wherever it can, so it holds when the boxes' wall clocks disagree.
type Seconds float64

// Duration converts s.
func (s Seconds) Duration() time.Duration {
	return time.Duration(float64(s) * float64(time.Second))
}

// Version identifies a state of the documents. Seq keeps rising across epochs.
type Version struct {
	Epoch uint64 `json:"epoch"`
	Seq   uint64 `json:"seq"`
}

// String returns the version as "epoch.seq".
func (v Version) String() string { return fmt.Sprintf("%d.%d", v.Epoch, v.Seq) }
