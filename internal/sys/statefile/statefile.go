// Package statefile keeps a small value in a JSON file with a format version.
// It also has the steps of a durable write, for files of other kinds.
package statefile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// File is one such file. Only one goroutine at a time may use it.
type File[T any] struct {
	Path   string
	Format int
}

type content[T any] struct {
	Format int `json:"format"`
	State  T   `json:"state"`
}

// Load returns the value, or the zero value if there is no file. A file that
// is unreadable or fails valid is moved to the path in aside, which the caller
// must report. One of a newer format is an error and stays where it is.
func (f File[T]) Load(valid func(T) bool) (value T, aside string, err error) {
	raw, err := os.ReadFile(f.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return value, "", nil
	} else if err != nil {
		return value, "", err
	}
	var c content[T]
	err = json.Unmarshal(raw, &c) // A type error leaves the other fields read.
	if c.Format > f.Format {
		return value, "", fmt.Errorf("%s has format %d, and this release reads up to %d; upgrade regent, or move the file away", f.Path, c.Format, f.Format)
	}
	if err == nil && c.Format == f.Format && valid(c.State) {
		return c.State, "", nil
	}
	for n := 1; ; n++ {
		aside = fmt.Sprintf("%s.damaged-%d", f.Path, n)
		if _, err := os.Lstat(aside); err != nil {
			return value, aside, os.Rename(f.Path, aside)
		}
	}
}

// Save replaces the file durably, whole or not at all.
func (f File[T]) Save(value T) error {
	raw, err := json.Marshal(content[T]{f.Format, value})
	if err != nil {
		return err
	}
	return Replace(f.Path, append(raw, '\n'))
}
