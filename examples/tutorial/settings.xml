<!-- Sends every download to the gate, and keeps the tutorial's files apart from your own. -->
<settings>
  <localRepository>${user.dir}/m2</localRepository>
  <mirrors>
    <mirror>
      <id>central</id>
      <mirrorOf>*</mirrorOf>
      <url>http://127.0.0.1:8080/maven2/</url>
    </mirror>
  </mirrors>
</settings>
