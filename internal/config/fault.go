package config

import (
	"fmt"
	"strings"
)

// Fault is one thing that is wrong with a configuration, or one warning.
type Fault struct {
	// File is where the setting came from: a path, a variable or a flag.
	File    string `json:"file"`
	Line    int    `json:"line,omitempty"`
	Key     string `json:"key,omitempty"`
	Problem string `json:"problem"`
	Mend    string `json:"mend"`
}

// String returns "file:line: key: problem; mend" on one line.
func (f Fault) String() string {
	where := f.File
	if f.Line > 0 {
		where = fmt.Sprintf("%s:%d", where, f.Line)
	}
	if f.Key != "" {
		where += ": " + f.Key
	}
	return where + ": " + f.Problem + "; " + f.Mend
}

// Faults is the error that Load returns: every fault, in the order of the file.
type Faults []Fault

// Error returns one line for each fault.
func (fs Faults) Error() string {
	lines := make([]string, len(fs))
	for i, f := range fs {
		lines[i] = f.String()
	}
	return strings.Join(lines, "\n")
}
