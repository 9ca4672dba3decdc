package conf

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/regent/regent/internal/config/textfile"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/sys/lazy"
)

// Dir is where keepalived keeps its files.
const Dir = "/etc/keepalived"

// A source is a file that is being read.
type source struct {
	dir  string
	info fs.FileInfo
}

// continued matches the first line of a definition that goes on in the next.
var continued = lazy.Regexp(`^(@\S+\s+)*\$[A-Za-z_]\w*=.*\\$`)

// readFile reads the file that the statement at from names.
func (r *reader) readFile(from report.Setting, path string) error {
	content, info, err := textfile.Read(path, int64(MaxBytes-r.bytes))
	switch {
	case errors.Is(err, textfile.ErrTooLarge):
		return refuse(from, "the configuration is too large: the limit is %d MiB, includes and all", MaxBytes>>20)
	case err != nil && from.Line == 0:
		return refuse(from, "%s; name keepalived's configuration, which is usually %s/keepalived.conf", textfile.Cause(err), Dir)
	case err != nil:
		r.tree.remark(from, report.NeedsPerson, "cannot read "+path+": "+textfile.Cause(err)+"; mend that, and import again")
		return nil
	}
	for _, outer := range r.reading {
		if os.SameFile(outer.info, info) {
			return refuse(from, "the includes loop: %s is being read already; remove this include, or narrow its pattern", path)
		}
	}
	if len(r.reading) > MaxIncludeDepth {
		return refuse(from, "includes are nested too deeply: the limit is %d", MaxIncludeDepth)
	}
	r.bytes += len(content)
	r.reading = append(r.reading, source{filepath.Dir(path), info})
	defer func() { r.reading = r.reading[:len(r.reading)-1] }()

	lines := strings.Split(content, "\n")
	for i := 0; i < len(lines); i++ {
		at, text := report.Setting{File: path, Line: i + 1}, uncomment(lines[i])
		if continued().MatchString(text) {
			var taken int
			text, taken = joinContinued(text, lines[i+1:])
			i += taken
		}
		if err := r.expand(at, text, 0); err != nil {
			return err
		}
	}
	return nil
}

// joinContinued gathers a definition of several lines. It ends with a line that
// has no closing backslash, or with an empty one.
func joinContinued(first string, following []string) (text string, taken int) {
	parts := []string{strings.TrimSuffix(first, `\`)}
	for more := true; more && taken < len(following) && following[taken] != ""; taken++ {
		if part := uncomment(following[taken]); part != "" {
			part, more = strings.CutSuffix(part, `\`)
			parts = append(parts, strings.TrimSpace(part))
		}
	}
	return strings.Join(parts, "\n"), taken
}

// uncomment cuts a line at a # or ! outside double quotes, even within a word.
// A closing backslash outlives the comment.
func uncomment(line string) string {
	var kept strings.Builder
	quoted := false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '\\' && i+1 < len(line):
			if i++; quoted || line[i] != '#' && line[i] != '!' {
				kept.WriteByte(c)
			}
			kept.WriteByte(line[i])
		case (c == '#' || c == '!') && !quoted:
			if strings.HasSuffix(line, `\`) && strings.TrimSpace(kept.String()) != "" {
				kept.WriteByte('\\')
			}
			i = len(line)
		default:
			quoted = quoted != (c == '"')
			kept.WriteByte(c)
		}
	}
	return strings.TrimFunc(kept.String(), isSpace)
}

// isSpace includes what pasting and concatenating leave between words.
func isSpace(c rune) bool { return unicode.IsSpace(c) || c == '\uFEFF' || c == '\u200B' }

var includeLine = lazy.Regexp(`^include[rmwba]?\s+(.+)`)

// include reads the files that match a pattern, in the order of their names.
func (r *reader) include(at report.Setting, pattern string) error {
	pattern = strings.Trim(pattern, `"`)
	paths, err := r.find(at, pattern)
	switch {
	case err != nil:
		return err
	case len(paths) > 0:
	case hasWildcard(filepath.Base(pattern)) && isDir(filepath.Dir(r.resolve(pattern))):
		r.tree.remark(at, report.NotNeeded, "it matches no file")
	default:
		r.tree.remark(at, report.NeedsPerson, "there is no such file here, so its settings are missing; fetch it, or import on the box that has it")
	}
	for _, path := range paths {
		switch info, err := os.Stat(path); {
		case err == nil && !info.Mode().IsRegular():
			r.tree.remark(at, report.Ignored, path+" is not a regular file")
			continue
		case err == nil && info.Mode()&0o111 != 0:
			r.tree.remark(at, report.Ignored, path+" is executable, and keepalived reads no such file; to import it, chmod -x it")
			continue
		}
		r.tree.remark(at, report.Carried, "read "+path)
		if err := r.readFile(at, path); err != nil {
			return err
		}
	}
	return nil
}

// find also serves a copy of another box's directory, whose includes still name
// the original: the files beside the copy come before this box's own. Those
// may hold another priority than the copy's box has, so their use is reported.
func (r *reader) find(at report.Setting, pattern string) ([]string, error) {
	if below, inDir := strings.CutPrefix(pattern, r.home+"/"); inDir && !Installed(r.main) {
		if paths, err := r.glob(at, filepath.Dir(r.main), below); err != nil || len(paths) > 0 {
			return paths, err
		}
		paths, err := r.glob(at, "/", pattern)
		if len(paths) > 0 {
			r.tree.remark(at, report.NeedsPerson, "nothing beside this copy matches, so this machine's own files were read; "+
				"if the copy is another box's, fetch all of its "+r.home+", and import again")
		}
		return paths, err
	}
	if filepath.IsAbs(pattern) {
		return r.glob(at, "/", pattern)
	}
	return r.glob(at, r.dir(), pattern)
}

// Installed tells whether the file is where this box's keepalived would read it.
func Installed(path string) bool {
	absolute, err := filepath.Abs(path)
	return err == nil && strings.HasPrefix(absolute, Dir+"/")
}

// dir returns the directory of the file that is being read.
func (r *reader) dir() string { return r.reading[len(r.reading)-1].dir }

func (r *reader) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(r.dir(), path)
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
