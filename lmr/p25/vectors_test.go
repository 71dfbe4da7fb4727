package p25

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/testenv"
)

// values is a decoded vector, under the names that the vector file uses.
type values = map[string]any

// A decoder also returns the message encoded again, if this package encodes all of it.
type decoder func(t *testing.T, input []byte) (decoded values, again []byte)

var decoders = map[string]decoder{
	"tsbk-inbound":          func(t *testing.T, b []byte) (values, []byte) { return tsbkValues(t, b, Inbound) },
	"tsbk-outbound":         func(t *testing.T, b []byte) (values, []byte) { return tsbkValues(t, b, Outbound) },
	"v24-hdlc-frame-no-fcs": stationValues,
	"v24-hdlc-frame":        flaggedValues,
	"pdu-header":            headerValues,
	"pdu-response":          headerValues,
	"pdu-confirmed":         registrationValues,
	"pdu-confirmed-block":   blockValues,
	"crc32":                 paddingValues,
	"tms":                   tmsValues,
	"ars":                   arsValues,
	"lrrp":                  lrrpValues,
}

func TestVectors(t *testing.T) {
	var vectors []struct {
		ID, Kind, Input, Note string
		Expect                values
	}
	if err := json.Unmarshal(testenv.ReadShared(t, "vectors/p25.json"), &vectors); err != nil || len(vectors) == 0 {
		t.Fatalf("%d vectors: %v", len(vectors), err)
	}
	for _, v := range vectors {
		t.Run(v.ID, func(t *testing.T) {
			decode := decoders[v.Kind]
			if decode == nil {
				t.Fatalf("no decoder for %s", v.Kind)
			}
			input := octets(v.Input)
			got, again := decode(t, input)
			compare(t, got, v.Expect)
			if strings.Contains(v.Note, "Reserved bits are set") {
				// They are sent as zero, so only the meaning survives.
				got, _ = decode(t, again)
				compare(t, got, v.Expect)
			} else if again != nil && !bytes.Equal(again, input) {
				t.Errorf("encodes as %x, want %x", again, input)
			}
		})
	}
}

func compare(t *testing.T, got, want values) {
	t.Helper()
	var plain values // with the types that JSON has
	if err := json.Unmarshal(must(json.Marshal(got)), &plain); err != nil {
		t.Fatal(err)
	}
	for key, expected := range want {
		value, decoded := plain[key]
		number, isNumber := value.(float64)
		nested, isNested := expected.(values)
		switch {
		case !decoded:
			t.Errorf("%s is not decoded", key)
		case isNested:
			compare(t, value.(values), nested)
		case isNumber && math.Abs(number-expected.(float64)) < 6e-6: // the file rounds to five places or more
		case !reflect.DeepEqual(value, expected):
			t.Errorf("%s is %v, want %v", key, value, expected)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func octets(digits string) []byte { return must(hex.DecodeString(strings.ReplaceAll(digits, " ", ""))) }

func tsbkValues(_ *testing.T, b []byte, d Direction) (values, []byte) {
	k, err := ParseTSBK(b, d)
	if errors.Is(err, ErrChecksum) {
		return values{"crc_ok": false, "crc_computed": fmt.Sprintf("%04x", crc16.of(b[:10]))}, nil
	}
	v := values{"crc_ok": err == nil, "last_block": k.Last, "protected": k.Protected, "opcode": k.Opcode, "mfid": k.MFID, "message": "other"}
	if !k.Known(d) {
		if !k.MFID.Standard() {
			v["message"] = "vendor-specific"
		}
		return v, nil
	}
	v["message"] = map[Opcode]string{
		OpStatus: "STS_UPDT", OpShortMessage: "MSG_UPDT", OpCallAlert: "CALL_ALRT", OpAcknowledge: "ACK_RSP_FNE", OpEmergency: "EMRG_ALRM_REQ",
		OpAffiliation: "GRP_AFF_RSP", OpLocationRegistered: "LOC_REG_RSP", OpRegistration: "U_REG_RSP", OpDeregistered: "U_DE_REG_ACK",
	}[k.Opcode]
	for names, value := range (values{
		"source source_id": k.Source, "target unit source_address": k.Target, "group": k.Group, "announcement_group": k.Announcement,
		"code": k.Value, "octet2_unit_status special_info_1": k.Value >> 8, "octet3_user_status special_info_2": k.Value & 0xFF,
		"response": k.Result, "wacn": k.WACN, "system_id": k.System, "rfss": k.RFSS, "site": k.Site,
		"service": k.Service, "aiv": k.Additional, "ex": k.Extended, "is_global": k.Global,
	}) {
		for name := range strings.FieldsSeq(names) {
			v[name] = value
		}
	}
	return v, k.Marshal(d)
}

func stationValues(t *testing.T, b []byte) (values, []byte) {
	h := must(parseHDLC(b))
	frame := StationFrame(h.Information)
	block, again := tsbkValues(t, frame.TSBK(), Inbound)
	ours := UI(RT(frame[2]).TSBKFrames(again, false)[0]).Marshal()
	trailer := frame[prefixSize+blockSize:] // the station's own; ours is three zeros
	return values{
		"address": h.Address, "control": h.Control, "frame_type": frame[0], "rtrt": frame[2], "payload_kind": frame[4],
		"tsbk_hex": hex.EncodeToString(frame.TSBK()), "tsbk": block, "trailer": hex.EncodeToString(trailer),
	}, slices.Concat(ours[:len(ours)-3], trailer)
}

func flaggedValues(_ *testing.T, b []byte) (values, []byte) {
	h, err := parseFlaggedHDLC(b)
	ours := Supervisory(h.Control).Marshal()
	return values{"address": h.Address, "control": h.Control, "fcs_ok": err == nil},
		slices.Concat([]byte{0x7E}, ours, []byte{byte(fcs(ours)), byte(fcs(ours) >> 8), 0x7E})
}

func headerValues(_ *testing.T, b []byte) (values, []byte) {
	h, err := parseHeader(b)
	return values{
		"crc_ok": err == nil, "ack_needed": h.AckWanted, "outbound": h.Outbound, "format": h.Format, "sap": h.SAP, "mfid": h.MFID,
		"llid": h.LLID, "full_message": !h.Partial, "blocks": h.Blocks, "pad": h.Pad, "syn": h.Resync, "ns": h.Sequence,
		"last_fragment": h.LastFragment, "fsn": h.Fragment, "header_offset": h.Offset,
		"response_class": h.Response >> 6, "response_type": h.Response >> 3 & 7, "status": h.Sequence,
	}, h.Marshal()
}

func blockValues(_ *testing.T, b []byte) (values, []byte) {
	block, err := parseAirBlock(b)
	return values{"serial": block.Serial, "crc9": block.crc(), "crc9_ok": err == nil, "data": hex.EncodeToString(block.Content[:])}, nil
}

func registrationValues(t *testing.T, b []byte) (values, []byte) {
	v, _ := blockValues(t, b[blockSize:])
	block := must(parseAirBlock(b[blockSize:]))
	p, err := parsePacket(must(parseHeader(b[:blockSize])), block.Content[:])
	r := must(ParseRegistration(p.Data))
	h, content, _ := Packet{p.Header, r.Marshal()}.encode()
	v["crc32"], v["crc32_ok"], v["user_data"] = hex.EncodeToString(content[12:]), err == nil, hex.EncodeToString(p.Data)
	v["registration_type"], v["llid"], v["ip"] = r.Type, r.LLID, r.Address
	return v, slices.Concat(h.Marshal(), b[blockSize:blockSize+2], content)
}

func paddingValues(_ *testing.T, b []byte) (values, []byte) {
	data := b[:20]
	_, content, _ := Packet{Header{Format: FormatConfirmed}, data}.encode()
	return values{"crc32": hex.EncodeToString(content[len(b):]), "wrong_value_if_pad_is_left_out": fmt.Sprintf("%08x", crc32.of(data))}, content[:len(b)]
}

func tmsValues(_ *testing.T, b []byte) (values, []byte) {
	m := must(ParseTMS(b))
	again := must(m.Marshal())
	v := values{
		"header": again[2], "type": map[TMSType]string{TMSText: "text", TMSAvailability: "availability", TMSAck: "ack"}[m.Type],
		"ack_bit": m.AckWanted, "address_hex": hex.EncodeToString(m.Address), "capability": m.Capability, "sequence": m.Sequence, "text": m.Text,
	}
	if m.Type == TMSText {
		v["encoding"] = again[5+len(m.Address)] & 0x1F
	}
	return v, again
}

func arsValues(_ *testing.T, b []byte) (values, []byte) {
	a := must(ParseARS(b))
	again := must(a.Marshal())
	return values{
		"header": again[2], "event": a.Event, "device_id": a.Device, "user_id": a.User, "password": a.Password,
		"success": !a.Failed, "refresh_minutes": a.Refresh.Minutes(),
		"type": map[ARSType]string{
			ARSRegister: "device-registration", ARSDeregister: "device-deregistration", ARSQuery: "query",
			ARSUserRegister: "user-registration", ARSResponse: "response",
		}[a.Type],
	}, again
}

func lrrpValues(_ *testing.T, b []byte) (values, []byte) {
	l := must(ParseLRRP(b))
	var flags []string
	for _, ask := range l.Asks {
		flags = append(flags, map[Ask]string{AskPeriodic: "periodic", AskAccuracyAndTime: "accuracy-and-time", AskNeither: "ret-info", AskSpeed: "speed"}[ask])
	}
	v := values{
		"document": l.Type, "constant_table": hex.EncodeToString(l.Constants), "request_id": hex.EncodeToString(l.ID), "flags": flags,
		"interval_s": l.Interval.Seconds(), "time": l.Time.Format(time.RFC3339), "result": l.Result, "detail": hex.EncodeToString(l.Detail),
		"radius": l.Radius, "altitude": l.Altitude, "speed": l.Speed, "vertical_speed": l.VerticalSpeed, "heading_deg": l.Heading, "token_6b": l.Token6B,
	}
	if l.Point != nil {
		v["lat"], v["lon"] = l.Point.Latitude, l.Point.Longitude
	}
	if l.Speed != 0 || l.Heading != 0 || l.Detail != nil {
		return v, nil // only real radios send these
	}
	return v, l.Marshal()
}
