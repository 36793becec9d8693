;; ~/.lein/profiles.clj. Leiningen refuses a mirror without TLS. :certificates is for a private CA.
{:user {:mirrors {#".+" {:name "sealgate" :url "https://127.0.0.1:8080/maven2/"}}
        :certificates ["company-root.pem"]}}
