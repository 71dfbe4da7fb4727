package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/iwfd/iwfd/internal/printable"
)

func (q question) help() string {
	text := q.text
	if q.types != nil {
		text += "; for " + strings.Join(q.types, " and ")
	}
	if q.usual != nil && q.usual() != "" {
		text += " (default " + strings.Replace(q.usual(), "@", "@PEER-DOMAIN", 1) + ")"
	}
	return text
}

var errMissing = errors.New("these flags are needed")

// complete settles each answer, by asking unless in is nil.
func (a *answers) complete(questions []question, in *bufio.Scanner, prompts io.Writer) error {
	var missing []string
	for _, q := range questions {
		var err error
		switch applies := q.types == nil || slices.Contains(q.types, a.Type); {
		case !applies && *q.answer != "":
			err = fmt.Errorf("a %s link has no use for it", a.Type)
		case !applies:
		case *q.answer == "" && in != nil:
			err = q.ask(in, prompts)
		case *q.answer == "" && q.usual == nil:
			missing = append(missing, "--"+q.flag)
		case *q.answer != "" || missing == nil || q.answer == &a.Type: // a default may rest on what is missing
			err = q.take(*q.answer)
		}
		if err != nil {
			return fmt.Errorf("--%s: %w", q.flag, err)
		}
	}
	if missing != nil {
		return fmt.Errorf("%w: %s; or run iwfd init on a terminal", errMissing, strings.Join(missing, ", "))
	}
	return nil
}

func (q question) take(answer string) (err error) {
	if answer = strings.TrimSpace(answer); answer == "" && q.usual == nil {
		return errors.New("this one is needed")
	} else if answer == "" {
		answer = q.usual()
	}
	if q.tidy != nil && answer != "" {
		answer, err = q.tidy(answer)
	}
	*q.answer = answer
	return err
}

func (q question) ask(in *bufio.Scanner, prompts io.Writer) error {
	prompt := strings.ToUpper(q.text[:1]) + q.text[1:]
	if q.usual != nil {
		prompt += " [" + cmp.Or(q.usual(), "none") + "]"
	}
	for {
		if fmt.Fprint(prompts, printable.Line(prompt), ": "); !in.Scan() {
			fmt.Fprintln(prompts)
			return errors.New("no answer was given, and nothing was written")
		}
		err := q.take(in.Text())
		if err == nil {
			return nil
		}
		fmt.Fprintln(prompts, " ", printable.Line(err.Error()))
	}
}
