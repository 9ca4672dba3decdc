package config

import "fmt"

// Params are the parameters of an OCF or fence agent. Names keep their letter
// case, and values are exactly as written.
type Params map[string]string

// params reads a table of single values into dst.
func params(dst *Params) readFunc {
	return func(r *reader, key string, v *value) {
		if v.shape == shapeNull || !r.is(key, v, shapeTable) {
			return
		}
		if len(v.children) > maxEntries {
			r.fault(key, fmt.Sprintf("has %d entries", len(v.children)), fmt.Sprintf("list at most %d", maxEntries))
			return
		}
		for _, child := range v.children {
			name, wrong := paramName(trimmed(child.name))
			if wrong != nil {
				r.add(child.fault(key, "a parameter's name "+wrong.problem, wrong.mend))
				r.markFaulty(key)
				continue
			}
			if !r.claim(childKey(key, name), child) {
				continue
			}
			if text, ok := r.verbatim(childKey(key, name), child); ok {
				if *dst == nil {
					*dst = Params{}
				}
				(*dst)[name] = text
			}
		}
	}
}

func paramName(text string) (string, *complaint) {
	return word(text, maxName, asciiOr("_-"), "write each parameter as NAME: VALUE, with letters, digits, hyphens and underscores in its name")
}
