package conf

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/sys/lazy"
)

// alternatives matches the innermost {a,b} of a pattern.
var alternatives = lazy.Regexp(`\{[^{}]*\}`)

func hasWildcard(pattern string) bool { return strings.ContainsAny(pattern, `*?[\`) }

// glob is glob(3) with GLOB_BRACE, starting at dir. Unlike filepath.Glob it
// leaves out hidden files, and gives up on a pattern that would search the disk.
func (r *reader) glob(at report.Setting, dir, pattern string) (paths []string, err error) {
	for pending := []string{pattern}; len(pending) > 0; {
		pattern, pending = pending[0], pending[1:]
		if err := r.spend(at, pattern); err != nil {
			return nil, err
		}
		span := alternatives().FindStringIndex(pattern)
		if span == nil {
			found, err := r.match(at, dir, pattern)
			if err != nil {
				return nil, err
			}
			paths = append(paths, slices.DeleteFunc(found, func(path string) bool { return slices.Contains(paths, path) })...)
			continue
		}
		var choices []string
		for choice := range strings.SplitSeq(pattern[span[0]+1:span[1]-1], ",") {
			if err := r.lookUp(at, 1+len(pattern)/256); err != nil {
				return nil, err
			}
			choices = append(choices, pattern[:span[0]]+choice+pattern[span[1]:])
		}
		pending = append(choices, pending...)
	}
	return paths, nil
}

// match follows a pattern without braces, one directory at a time.
func (r *reader) match(at report.Setting, dir, pattern string) ([]string, error) {
	paths := []string{dir}
	for part := range strings.SplitSeq(pattern, "/") {
		var next []string
		for _, path := range paths {
			names := []string{part}
			if hasWildcard(part) {
				names = namesIn(path)
			}
			if err := r.lookUp(at, 1+len(names)); err != nil {
				return nil, err
			}
			for _, name := range names {
				if full := filepath.Join(path, name); matches(part, name) && exists(full) {
					next = append(next, full)
				}
			}
		}
		paths = next
	}
	return paths, nil
}

func matches(part, name string) bool {
	fits, _ := filepath.Match(strings.ReplaceAll(part, "[!", "[^"), name) // A malformed pattern matches nothing.
	return fits && strings.HasPrefix(name, ".") == strings.HasPrefix(part, ".")
}

func namesIn(dir string) (names []string) {
	entries, _ := os.ReadDir(dir) // What is no readable directory has none.
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// exists also holds for a path that this user may not look at, so that reading it says so.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil || os.IsPermission(err)
}

func (r *reader) lookUp(at report.Setting, names int) error {
	if r.lookups += names; r.lookups > maxLookups {
		return refuse(at, "the includes name too many files: the limit is %d look-ups; narrow the pattern", maxLookups)
	}
	return nil
}
