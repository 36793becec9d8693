//! ECDSA on the curves that GnuPG offers and Sequoia's pure-Rust back end lacks. No crate has all four.
//!
//! It only verifies, so it need not run in constant time.

use num_bigint_dig::BigUint;
use sequoia_openpgp::crypto::mpi;
use sequoia_openpgp::packet::Signature;

use super::AnyKey;

/// `y² = x³ + ax + b` modulo `p`, with a generator `(x, y)` of the prime order `n`. From RFC 5639 and SEC 2.
pub struct Parameters {
    oid: &'static [u8],
    p: &'static str,
    a: &'static str,
    b: &'static str,
    x: &'static str,
    y: &'static str,
    n: &'static str,
}

static CURVES: [Parameters; 4] = [
    // brainpoolP256r1
    Parameters {
        oid: &[0x2b, 0x24, 0x03, 0x03, 0x02, 0x08, 0x01, 0x01, 0x07],
        p: "a9fb57dba1eea9bc3e660a909d838d726e3bf623d52620282013481d1f6e5377",
        a: "7d5a0975fc2c3057eef67530417affe7fb8055c126dc5c6ce94a4b44f330b5d9",
        b: "26dc5c6ce94a4b44f330b5d9bbd77cbf958416295cf7e1ce6bccdc18ff8c07b6",
        x: "8bd2aeb9cb7e57cb2c4b482ffc81b7afb9de27e1e3bd23c23a4453bd9ace3262",
        y: "547ef835c3dac4fd97f8461a14611dc9c27745132ded8e545c1d54c72f046997",
        n: "a9fb57dba1eea9bc3e660a909d838d718c397aa3b561a6f7901e0e82974856a7",
    },
    // brainpoolP384r1
    Parameters {
        oid: &[0x2b, 0x24, 0x03, 0x03, 0x02, 0x08, 0x01, 0x01, 0x0b],
        p: "8cb91e82a3386d280f5d6f7e50e641df152f7109ed5456b412b1da197fb71123\
            acd3a729901d1a71874700133107ec53",
        a: "7bc382c63d8c150c3c72080ace05afa0c2bea28e4fb22787139165efba91f90f\
            8aa5814a503ad4eb04a8c7dd22ce2826",
        b: "04a8c7dd22ce28268b39b55416f0447c2fb77de107dcd2a62e880ea53eeb62d5\
            7cb4390295dbc9943ab78696fa504c11",
        x: "1d1c64f068cf45ffa2a63a81b7c13f6b8847a3e77ef14fe3db7fcafe0cbd10e8\
            e826e03436d646aaef87b2e247d4af1e",
        y: "8abe1d7520f9c2a45cb1eb8e95cfd55262b70b29feec5864e19c054ff9912928\
            0e4646217791811142820341263c5315",
        n: "8cb91e82a3386d280f5d6f7e50e641df152f7109ed5456b31f166e6cac0425a7\
            cf3ab6af6b7fc3103b883202e9046565",
    },
    // brainpoolP512r1
    Parameters {
        oid: &[0x2b, 0x24, 0x03, 0x03, 0x02, 0x08, 0x01, 0x01, 0x0d],
        p: "aadd9db8dbe9c48b3fd4e6ae33c9fc07cb308db3b3c9d20ed6639cca70330871\
            7d4d9b009bc66842aecda12ae6a380e62881ff2f2d82c68528aa6056583a48f3",
        a: "7830a3318b603b89e2327145ac234cc594cbdd8d3df91610a83441caea9863bc\
            2ded5d5aa8253aa10a2ef1c98b9ac8b57f1117a72bf2c7b9e7c1ac4d77fc94ca",
        b: "3df91610a83441caea9863bc2ded5d5aa8253aa10a2ef1c98b9ac8b57f1117a7\
            2bf2c7b9e7c1ac4d77fc94cadc083e67984050b75ebae5dd2809bd638016f723",
        x: "81aee4bdd82ed9645a21322e9c4c6a9385ed9f70b5d916c1b43b62eef4d0098e\
            ff3b1f78e2d0d48d50d1687b93b97d5f7c6d5047406a5e688b352209bcb9f822",
        y: "7dde385d566332ecc0eabfa9cf7822fdf209f70024a57b1aa000c55b881f8111\
            b2dcde494a5f485e5bca4bd88a2763aed1ca2b2fa8f0540678cd1e0f3ad80892",
        n: "aadd9db8dbe9c48b3fd4e6ae33c9fc07cb308db3b3c9d20ed6639cca70330870\
            553e5c414ca92619418661197fac10471db1d381085ddaddb58796829ca90069",
    },
    // secp256k1
    Parameters {
        oid: &[0x2b, 0x81, 0x04, 0x00, 0x0a],
        p: "fffffffffffffffffffffffffffffffffffffffffffffffffffffffefffffc2f",
        a: "00",
        b: "07",
        x: "79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798",
        y: "483ada7726a3c4655da4fbfc0e1108a8fd17b448a68554199c47d08ffb10d4b8",
        n: "fffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141",
    },
];

/// Projective `[X, Y, Z]`. `Z` is zero at infinity.
type Point = [BigUint; 3];

struct Curve {
    p: BigUint,
    a: BigUint,
    b: BigUint,
}

pub fn of(key: &AnyKey) -> Option<&'static Parameters> {
    let mpi::PublicKey::ECDSA { curve, .. } = key.mpis() else { return None };
    CURVES.iter().find(|known| known.oid == curve.oid())
}

impl Parameters {
    pub fn bits(&self) -> usize {
        self.n.len() * 4
    }

    pub fn verifies(&self, key: &AnyKey, signature: &Signature, digest: &[u8]) -> bool {
        let (mpi::PublicKey::ECDSA { q, .. }, mpi::Signature::ECDSA { r, s }) = (key.mpis(), signature.mpis()) else {
            return false;
        };
        self.is_valid_signature(q.value(), r.value(), s.value(), digest)
    }

    /// SEC 1, section 4.1.4.
    fn is_valid_signature(&self, public: &[u8], r: &[u8], s: &[u8], digest: &[u8]) -> bool {
        let constant = |digits: &str| BigUint::parse_bytes(digits.as_bytes(), 16).unwrap_or_default();
        let read = BigUint::from_bytes_be;
        let small = |value: u8| BigUint::from(value);
        let width = self.bits() / 8;
        let curve = Curve { p: constant(self.p), a: constant(self.a), b: constant(self.b) };
        let n = constant(self.n);
        let Some(public) = public.strip_prefix(&[4]).filter(|both| both.len() == 2 * width) else { return false };
        let x = read(&public[..width]);
        let y = read(&public[width..]);
        let r = read(r);
        let s = read(s);
        if !curve.contains(&x, &y) || [&r, &s].iter().any(|part| **part == small(0) || **part >= n) {
            return false;
        }
        let inverse = |value: &BigUint, prime: &BigUint| value.modpow(&(prime - small(2)), prime);
        let hashed = read(&digest[..digest.len().min(width)]);
        let w = inverse(&s, &n);
        let terms = [
            ((hashed * &w % &n).to_bytes_le(), [constant(self.x), constant(self.y), small(1)]),
            ((&r * &w % &n).to_bytes_le(), [x, y, small(1)]),
        ];
        let mut sum = [0, 1, 0].map(small);
        for bit in (0..self.bits()).rev() {
            sum = curve.add(&sum, &sum);
            for (factor, point) in &terms {
                if factor.get(bit / 8).is_some_and(|byte| byte >> (bit % 8) & 1 == 1) {
                    sum = curve.add(&sum, point);
                }
            }
        }
        let [x, _, z] = sum;
        z != small(0) && x * inverse(&z, &curve.p) % &curve.p % &n == r
    }
}

impl Curve {
    fn contains(&self, x: &BigUint, y: &BigUint) -> bool {
        let Self { p, a, b } = self;
        x < p && y < p && y * y % p == (x * x * x + a * x + b) % p
    }

    /// The complete formula of Renes, Costello and Batina (2015): it has no special case for equal points or infinity.
    fn add(&self, [x1, y1, z1]: &Point, [x2, y2, z2]: &Point) -> Point {
        let Self { p, a, b } = self;
        let minus = |left: BigUint, right: BigUint| (left + p - right % p) % p;
        let xx = x1 * x2 % p;
        let yy = y1 * y2 % p;
        let zz = z1 * z2 % p;
        let xy = (x1 * y2 + x2 * y1) % p;
        let xz = (x1 * z2 + x2 * z1) % p;
        let yz = (y1 * z2 + y2 * z1) % p;
        let b3 = b * 3_u8;
        let azz = a * &zz % p;
        let shift = (a * &xz + &b3 * &zz) % p;
        let above = &yy + &shift;
        let below = minus(yy, shift);
        let cross = minus(a * &xx + b3 * xz, a * &azz);
        let slope = xx * 3_u8 + azz;
        [minus(&xy * &below, &yz * &cross), (&slope * cross + &above * below) % p, (yz * above + xy * slope) % p]
    }
}

#[cfg(test)]
mod tests {
    use sha2::Digest;

    use super::*;

    /// A public key, `r` and `s` for each curve. OpenSSL signed the SHA-384 of `jar`.
    const SIGNED: [[&str; 3]; 4] = [
        [
            "04017cbc0adda4e53731879000ad234c29f0e7a655a17d6437e2e39b65be2b6c\
             ab3f34c22e83d637bf3150e091ebf65f9df141bb8da28f6d859956d7568cc9b4\
             5f",
            "232ea248e86dc7ec4dbe493d04f9fa0a832410de9a5d145cb6445ad9b5552378",
            "331e90f7228a70b281d4799eae0bd7f5199c3711a82841a47cd5cb75585335ce",
        ],
        [
            "046de7fccb99f2e2802a6762c6489bbd713849225b5add40c8bef931e1c657af\
             2f7fca13cf754dd695e56e94f12203cf16723ab3cc622f732854aec715495f66\
             2ea1cc7801b7e2181e608903fa4052026527b76c0dacf40f67f09cfc83a895d0\
             d5",
            "45fcda03c2cdac1da233f50dcde198c2a53abfbc1cdabab04cd40380aba6bbcf\
             12470475a04f301640157ab861c0bd47",
            "7e8f30fd5797ec8b46d4819d32c89dc09ef05b811a6a64844e1f591cc61ffd0d\
             178c6cd82d4de4659db5ea3d09601797",
        ],
        [
            "04302965470c06298ae5b86ba03175d9ab6139fd844b2961759b1b3798093f29\
             75f414ba8a6b53f81bc441b48de7e5118294de785fc3d322bfd99ed26ce87218\
             bb2d939c237908b3eb1a0787033afbfbc53f08d11763d30daec5da7398db11b8\
             f2b3eca21e735d126615f668f9efb369b088ad6bf51910c42f7cb11eeebee4f7\
             48",
            "6141f19139b279272cee7fdc443bdc1babbdcb2464a237ba40a0466ba06dc608\
             214690b25c9a289858b5d579ae8bfe44dab1e529bd7e6c043299e3ab536b3e28",
            "3c860b2df70f2728458f7ae5bf407540a14ccf08c6d33a5ec6cf7dde0f024e4d\
             9e92d1d26095d9026af1f06a80cff6dac5558ac1ddb77f27ba2c4369f52de5ac",
        ],
        [
            "04dcfafefabc86e252de8459a35b97b4e574641c68eb4105cbba52bb0a5238ab\
             4bf7f0bbaaa6af325ffacdf7258f6dfa64fc497a8ee1fdd46212d51063e4b660\
             7a",
            "55c46159386213eaa082e96298231c2fdd2f94aecd6fd8508c2a2ae947241e20",
            "156a40be4fb75c1f970543147a955893b89bd8c915c3117713949b90ee779c6c",
        ],
    ];

    #[test]
    fn a_signature_by_openssl_holds_until_any_part_is_changed() {
        for (curve, signed) in CURVES.iter().zip(SIGNED) {
            let [public, r, s] = signed.map(|digits| hex::decode(digits).unwrap());
            let good = [public, r, s, sha2::Sha384::digest(b"jar").to_vec()];
            let is_valid_signature =
                |[public, r, s, digest]: &[Vec<u8>; 4]| curve.is_valid_signature(public, r, s, digest);
            assert!(is_valid_signature(&good));
            for part in 0..4 {
                let (mut changed, mut empty) = (good.clone(), good.clone());
                changed[part][9] ^= 1;
                empty[part].clear();
                assert!(!is_valid_signature(&changed) && !is_valid_signature(&empty), "part {part}");
            }
        }
    }

    /// The curve's constants, and a way to make signatures that no honest signer would.
    struct Forge {
        parameters: &'static Parameters,
        curve: Curve,
        n: BigUint,
    }

    fn number(digits: &str) -> BigUint {
        BigUint::parse_bytes(digits.as_bytes(), 16).unwrap()
    }

    fn small(value: u8) -> BigUint {
        value.into()
    }

    impl Forge {
        fn all() -> impl Iterator<Item = Self> {
            CURVES.iter().map(|it| Self {
                parameters: it,
                curve: Curve { p: number(it.p), a: number(it.a), b: number(it.b) },
                n: number(it.n),
            })
        }

        fn generator(&self) -> [BigUint; 2] {
            [self.parameters.x, self.parameters.y].map(number)
        }

        /// Twice a point, by the schoolbook formula, which shares no code with the verifier.
        fn double(&self, [x, y]: &[BigUint; 2]) -> [BigUint; 2] {
            let Curve { p, a, .. } = &self.curve;
            let slope = (x * x * 3_u8 + a) * (y * 2_u8).modpow(&(p - small(2)), p) % p;
            let doubled = (&slope * &slope + p * 2_u8 - x * 2_u8) % p;
            let height = (slope * (x + p - &doubled) + p - y) % p;
            [doubled, height]
        }

        fn padded(&self, value: &BigUint) -> Vec<u8> {
            let bytes = value.to_bytes_be();
            [vec![0; (self.parameters.bits() / 8).saturating_sub(bytes.len())], bytes].concat()
        }

        fn accepts(&self, [x, y]: &[BigUint; 2], r: &BigUint, s: &BigUint, hashed: &BigUint) -> bool {
            let public = [vec![4], self.padded(x), self.padded(y)].concat();
            self.parameters.is_valid_signature(&public, &r.to_bytes_be(), &s.to_bytes_be(), &self.padded(hashed))
        }
    }

    /// With the secret key 1 and the nonce 1, `r` is the generator's `x` and `s` is `r` plus the digest.
    #[test]
    fn r_and_s_must_lie_between_zero_and_the_order() {
        for forge in Forge::all() {
            let (key, n, hashed) = (forge.generator(), &forge.n, small(7));
            let (r, s) = (&key[0] % n, (&key[0] + &hashed) % n);
            assert!(forge.accepts(&key, &r, &s, &hashed) && forge.accepts(&key, &r, &(n - &s), &hashed));
            let odd = [small(0), small(1), n - small(1), n.clone(), n + small(1), forge.curve.p.clone()];
            let pairs =
                odd.iter().flat_map(|it| [(it.clone(), s.clone()), (r.clone(), it.clone()), (it.clone(), it.clone())]);
            for (r, s) in pairs.chain([(&r + n, s.clone()), (r.clone(), &s + n), (n - &r, s.clone())]) {
                assert!(!forge.accepts(&key, &r, &s, &hashed), "r {r:x}, s {s:x}");
            }
            assert!(!forge.accepts(&key, &small(0), &small(0), &small(0)));
        }
    }

    /// With a digest of zero and `s` equal to `r`, the sum is the key itself, whatever point that is.
    #[test]
    fn a_key_must_be_a_point_on_the_curve() {
        for forge in Forge::all() {
            let ([x, y], p) = (forge.generator(), &forge.curve.p);
            let accepts = |key: [BigUint; 2]| {
                let r = &key[0] % p % &forge.n;
                forge.accepts(&key, &r, &r, &small(0))
            };
            assert!(accepts([x.clone(), y.clone()]) && accepts([x.clone(), p - &y]));
            for key in [
                [x.clone(), &y + small(1)],
                [x.clone(), small(0)],
                [x.clone(), &y + p],
                [&x + p, y.clone()],
                [small(0), small(0)],
            ] {
                assert!(!accepts(key.clone()), "{key:x?}");
            }
            let (r, zero) = (x.to_bytes_be(), forge.padded(&small(0)));
            for encoding in
                [vec![0], [vec![2], forge.padded(&x)].concat(), [vec![6], forge.padded(&x), forge.padded(&y)].concat()]
            {
                assert!(
                    !forge.parameters.is_valid_signature(&encoding, &r, &r, &zero),
                    "infinity, a compressed or a hybrid point"
                );
            }
        }
    }

    /// With `r`, `s` and the digest all equal, the sum is the generator plus the key.
    #[test]
    fn a_sum_of_equal_points_is_doubled_and_one_at_infinity_is_refused() {
        for forge in Forge::all() {
            let [x, y] = forge.generator();
            let r = &forge.double(&forge.generator())[0] % &forge.n;
            assert!(forge.accepts(&forge.generator(), &r, &r, &r));
            for r in [r, small(1), &x % &forge.n] {
                assert!(!forge.accepts(&[x.clone(), &forge.curve.p - &y], &r, &r, &r));
            }
        }
    }
}
