package config

import (
	"path/filepath"
	"strings"
)

// maxFileName is the longest name that a program can have.
const maxFileName = 255

// processName parses the name of a process, which is neither a path nor a command line.
func processName(text string) (string, *complaint) {
	name, wrong := word(text, maxFileName, notCurlyQuote, "write the name as `ps -e` shows it")
	if wrong == nil && (strings.Contains(name, "/") || strings.Contains(name, " -")) {
		return "", &complaint{quote(name) + " is a path or a command line",
			"write only the process's name, as in " + quote(filepath.Base(strings.Fields(name)[0]))}
	}
	return name, wrong
}
